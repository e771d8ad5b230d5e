package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"scopegate/methodmap"
	"scopegate/pairing"
)

func TestListsMarkANameThatTheGuestChose(t *testing.T) {
	pending := deviceTables(pairing.DeviceList{Pending: []pairing.Request{{Terms: methodmap.Terms{Label: "Ana"}, LabelClaimed: true}}})
	for _, list := range []string{pending, holders([]pairing.Holder{{Label: "Ana", LabelClaimed: true}})[0]} {
		if !strings.Contains(list, `"Ana" (self-named)`) {
			t.Errorf("the name is not marked in %q", list)
		}
	}
}

func TestTheManualShowsWhatGuestsListPrints(t *testing.T) {
	local := time.Local
	time.Local = time.UTC
	t.Cleanup(func() { time.Local = local })
	shared := func(id, name, status string, ago time.Duration, used pairing.Usage) pairing.GuestRow {
		return pairing.GuestRow{
			ID: id, Kind: "device", AgentIDs: []string{"hackathon"}, Status: status, Usage: used,
			LastSeenAtMs: time.Date(2026, time.December, 1, 12, 0, 0, 0, time.UTC).Add(-ago).UnixMilli(),
			Terms:        methodmap.Terms{Label: name, ChatOnly: true, Tools: "safe", Rate: methodmap.Rate{Turns: 60, Per: "hour"}},
		}
	}
	ana := shared("b8cf82d181c4fd3a", "Ana", "over-budget", 0, pairing.Usage{USD: 5.02, Tokens: 412_000, Turns: 61})
	ben := shared("ee904d1cb90fadf9", "Ben", "active", 19*time.Minute, pairing.Usage{USD: 0.14, Tokens: 9800, Turns: 3})
	ana.Budget, ben.LabelClaimed = methodmap.Budget{USD: 5, Per: "day"}, true

	printed := guestTable([]pairing.GuestRow{ana, ben, {ID: "dashboard", Kind: "token", Status: "paused"}})

	if page, err := os.ReadFile("../../docs/guests.md"); err != nil || !strings.Contains(string(page), printed) {
		t.Errorf("docs/guests.md (%v) lacks this table:\n%s", err, printed)
	}
}
