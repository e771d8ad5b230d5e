package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"scopegate/integration/child"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const scopeHackathon = "agents:" + gateway.Hackathon

// An invitation is the result of invite.create.
type invitation struct {
	ID          string `json:"id"`
	Code        string `json:"inviteCode"`
	InviteURL   string `json:"inviteUrl"`
	WebURL      string `json:"webUrl"`
	JoinURL     string `json:"joinUrl"`
	ExpiresAtMs int64  `json:"expiresAtMs"`
}

// invite shares the agent hackathon, unless p names other agents or a role.
func (c *caller) invite(t *testing.T, p params) invitation {
	t.Helper()
	if p["agentIds"] == nil && p["role"] == nil {
		p["agentIds"] = []string{gateway.Hackathon}
	}
	return payload[invitation](t, c.do(t, "invite.create", p))
}

// login shows the code from a new device.
func (inv invitation) login() client.Login { return deviceLogin(inv.Code) }

type inviteRow struct {
	ID          string   `json:"id"`
	Status      string   `json:"status"`
	Scopes      []string `json:"scopes"`
	Sessions    string   `json:"sessions"`
	UsedCount   int      `json:"usedCount"`
	UsedBy      []string `json:"usedBy"`
	CreatedBy   string   `json:"createdBy"`
	ExpiresAtMs int64    `json:"expiresAtMs"`
}

// invites returns the rows of invite.list by id.
func (c *caller) invites(t *testing.T) map[string]inviteRow {
	t.Helper()
	rows := map[string]inviteRow{}
	for _, row := range payload[map[string][]inviteRow](t, c.do(t, "invite.list", nil))["invites"] {
		rows[row.ID] = row
	}
	return rows
}

// A member is a paired device and its open connection.
type member struct {
	*caller
	device *client.Device
}

// join connects with a login that must end in a device token.
func (s *sidecar) join(t *testing.T, login client.Login) member {
	t.Helper()
	m := member{s.connect(t, login), login.Device}
	if m.hello.Auth.DeviceToken == "" {
		t.Fatal("the hello holds no device token")
	}
	return m
}

// joinAsOperator pairs a new device with scopegate, for every agent.
func (s *sidecar) joinAsOperator(t *testing.T, scopes ...string) member {
	t.Helper()
	return s.join(t, s.connect(t, ownerLogin()).invite(t, params{"role": "operator", "scopes": scopes}).login())
}

// login shows the token that the device was given.
func (m member) login(scopes ...string) client.Login {
	return client.Login{Auth: client.Auth{DeviceToken: m.hello.Auth.DeviceToken}, Scopes: scopes, Device: m.device}
}

// showing is the login of a device that shows a secret as auth.token.
func showing(secret string, device *client.Device) client.Login {
	return client.Login{Auth: client.Auth{Token: secret}, Device: device}
}

// knock is the login of a device that has no credential and asks for some agents.
func knock(device *client.Device, agents ...string) client.Login {
	return client.Login{Role: "collaborator", Device: device, Extra: params{"requestedAgentIds": agents}}
}

// wantKeptOut checks that a local login is refused with this details.code.
func (s *sidecar) wantKeptOut(t *testing.T, detailsCode string, login client.Login) client.Error {
	t.Helper()
	_, err := s.tryConnect(t, login, client.Options{})
	return wantRefusal(t, err, detailsCode)
}

// askScopegate returns the id of the request that a login leaves with scopegate.
func (s *sidecar) askScopegate(t *testing.T, login client.Login) string {
	t.Helper()
	return s.wantKeptOut(t, "PAIRING_REQUIRED", login).Details.RequestID
}

// askGateway returns the id of the request that a remote login leaves with the
// gateway. The sidecar must be behindIngress.
func (s *sidecar) askGateway(t *testing.T, login client.Login) string {
	t.Helper()
	_, err := s.tryConnect(t, login, from("https", publicAddress))
	return wantRefusal(t, err, "PAIRING_REQUIRED").Details.RequestID
}

// A deviceRow is a pending request or a paired device.
type deviceRow struct {
	RequestID         string   `json:"requestId"`
	DeviceID          string   `json:"deviceId"`
	Role              string   `json:"role"`
	Scopes            []string `json:"scopes"`
	RequestedAgentIDs []string `json:"requestedAgentIds"`
	IsRepair          bool     `json:"isRepair"`
	Source            string   `json:"source"` // empty in the gateway's rows
}

type deviceRows []deviceRow

type deviceList struct {
	Pending deviceRows `json:"pending"`
	Paired  deviceRows `json:"paired"`
}

func (c *caller) devices(t *testing.T) deviceList {
	t.Helper()
	return payload[deviceList](t, c.do(t, "device.pair.list", nil))
}

// of picks one device's rows. Tests share the gateway, so it lists others too.
func (rows deviceRows) of(device *client.Device) deviceRows {
	return slices.DeleteFunc(slices.Clone(rows), func(row deviceRow) bool { return row.DeviceID != device.ID })
}

// only returns the one row that a device must have.
func (rows deviceRows) only(t *testing.T, device *client.Device) deviceRow {
	t.Helper()
	if rows = rows.of(device); len(rows) != 1 {
		t.Fatalf("the device has the rows %+v, want one", rows)
	}
	return rows[0]
}

// wantRejected checks that a call fails with a message that holds these words.
func (c *caller) wantRejected(t *testing.T, words, method string, p any) {
	t.Helper()
	if answer := c.call(t, method, p); answer.Error == nil || !strings.Contains(answer.Error.Message, words) {
		t.Errorf("%s %v: got %s, want an error that says %q", method, p, answer, words)
	}
}

// tryCommand runs the scopegate command in the sidecar's environment.
func (s *sidecar) tryCommand(t *testing.T, args ...string) (stdout, stderr string, err error) {
	var out, diagnostics strings.Builder
	cmd := child.Command(patience(t), binary, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = s.environ(), &out, &diagnostics
	err = cmd.Run()
	return out.String(), diagnostics.String(), err
}

// command returns the output of a command that must succeed.
func (s *sidecar) command(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, err := s.tryCommand(t, args...)
	if err != nil {
		t.Fatalf("scopegate %s: %v\n%s", strings.Join(args, " "), err, stderr)
	}
	return stdout
}

// wantCommandFails checks that a command fails, and says these words on stderr alone.
func (s *sidecar) wantCommandFails(t *testing.T, words string, args ...string) {
	t.Helper()
	if stdout, stderr, err := s.tryCommand(t, args...); err == nil || stdout != "" || !strings.Contains(stderr, words) {
		t.Errorf("scopegate %s: %v, %q, %q; want a failure that says %q", strings.Join(args, " "), err, stdout, stderr, words)
	}
}

// wantTableRow checks that one line of a table holds all these cells.
func wantTableRow(t *testing.T, table string, cells ...string) {
	t.Helper()
	for line := range strings.Lines(table) {
		if !slices.ContainsFunc(cells, func(cell string) bool { return !slices.Contains(strings.Fields(line), cell) }) {
			return
		}
	}
	t.Errorf("no row holds %q:\n%s", cells, table)
}

// decoded reads text that must be one JSON value.
func decoded[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.600s", err, text)
	}
	return value
}

// relaunch starts a sidecar that has ended again, on the same state.
func (s *sidecar) relaunch(t *testing.T) {
	t.Helper()
	s.launch(t)
	s.waitListening(t)
	s.waitReady(t)
}
