package config

import "testing"

func TestUserHeaderMustBeOneThatAProxyCanVouchFor(t *testing.T) {
	for header, problem := range map[string]string{
		"X-Forwarded-Email":    "which is not set",
		"X-Email, X-User":      "the name of the one header",
		"Authorization":        "the name of the one header",
		"X-Forwarded-Email: a": "the name of the one header",
	} {
		_, err := load(map[string]string{"SCOPEGATE_USER_HEADER": header})
		wantProblems(t, err, "SCOPEGATE_USER_HEADER", problem)
	}
}
