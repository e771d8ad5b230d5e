package config

import "testing"

func TestWebhookTransportRule(t *testing.T) {
	for _, c := range []struct {
		url, privatePlaintext string
		ok                    bool
	}{
		{"https://hooks.example.com/hush-1", "", true},
		{"http://127.0.0.1:9/hush-1", "", true},
		{"http://localhost/hush-1", "", true},
		{"http://10.0.0.1/hush-1", "1", true},
		{"http://10.0.0.1/hush-1", "", false},
		{"http://203.0.113.9/hush-1", "1", false},
		{"http://hush-1.example.com", "1", false},
		{"hooks.example.com/hush-1", "", false},
		{"https://hush-1\x7f", "", false},
	} {
		_, err := load(map[string]string{"SCOPEGATE_WEBHOOK_URL": c.url, "OPENCLAW_ALLOW_PLAINTEXT_PRIVATE_WS": c.privatePlaintext})
		if !c.ok {
			wantProblems(t, err, "SCOPEGATE_WEBHOOK_URL")
		} else if err != nil {
			t.Errorf("%s: %v", c.url, err)
		}
	}
}
