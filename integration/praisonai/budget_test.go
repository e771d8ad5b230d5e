package praisonai

import (
	"net/http"
	"strings"
	"testing"

	"scopegate/config"
)

// withBudget gives the guest's token a budget, which nothing at this gateway could measure.
func withBudget(yaml string) string {
	return strings.Replace(yaml, "{name: guest,", "{name: guest, budget: $5/day,", 1)
}

const noBudgets = "budget cannot be enforced on PraisonAI"

func TestABudgetIsRefusedAtStartUp(t *testing.T) {
	_, err := config.Load(settings{"SCOPEGATE_GATEWAY": "praisonai", "GATEWAY_AUTH_TOKEN": Secret, "SCOPEGATE_TOKENS": withBudget(listForm(grants))})
	if err == nil || !strings.Contains(err.Error(), noBudgets) {
		t.Errorf("got %v, want %q", err, noBudgets)
	}
}

func TestABudgetIsRefusedAtAReload(t *testing.T) {
	s := start(t, listForm(map[string]string{"viewer": "read"}), settings{"SCOPEGATE_PASSTHROUGH": "false"})

	s.writeTokens(withBudget(listForm(grants)))

	if line := s.awaitLine(`{"msg":"the token file is bad; keeping the tokens in force"}`); !strings.Contains(s.log(), noBudgets) {
		t.Errorf("the log says %s, want %q", line, noBudgets)
	}
	s.as(t, "viewer").do("GET /info", "").want(http.StatusOK, `{}`)
	s.as(t, "guest").do("GET /info", "").want(http.StatusForbidden, `{}`) // as for any token that is not in force
}
