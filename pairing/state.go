package pairing

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"

	"scopegate/frames"
	"scopegate/methodmap"
)

// stateVersion is the format of the state file. Every version that was ever
// released must stay readable; testdata has a file of each.
//
// Version 2 only adds members to version 1, so one decoder reads both.
const stateVersion = 2

// A state is what scopegate keeps, at one moment. It never changes once it is
// published: a change is made to a copy, which is saved and then swapped in.
type state struct {
	invites map[string]invite // by id
	devices map[string]device // by id
	shares  map[string]Share  // by agent
	// tokens holds the grants of the static tokens by name, to show at the next
	// start which of them were dropped or changed meanwhile.
	tokens    map[string]storedGrant
	endings   map[string]ending   // by id
	standings map[string]standing // by grant id
	// safeTools says that every confined grant was held to safe tools at the last start.
	safeTools bool

	inviteByCode  map[digest]string
	deviceByToken map[digest]string
	seats         map[string]*seat // by grant id

	forfeited []string // the invites that the change to this state took from their makers
	ended     []string // the ids of the grants whose work it ended

	replaced chan struct{} // closed when there is a newer state
}

type stateFile struct {
	Version int           `json:"version"`
	Invites []invite      `json:"invites"`
	Devices []device      `json:"devices"`
	Shares  []Share       `json:"shares,omitempty"`
	Tokens  []storedGrant `json:"tokens,omitempty"`
	Endings []ending      `json:"endings,omitempty"`
	Guests  []standing    `json:"guests,omitempty"`

	SafeTools bool `json:"safeToolsRequired,omitzero"`
}

type invite struct {
	ID              string      `json:"id"`
	Code            digest      `json:"codeHash"`
	Grant           storedGrant `json:"grant"`
	MaxUses         int         `json:"maxUses"`
	RequireApproval bool        `json:"requireApproval,omitzero"`
	CreatedBy       string      `json:"createdBy"`
	CreatedAtMs     int64       `json:"createdAtMs"`
	ExpiresAtMs     int64       `json:"expiresAtMs"`
	RevokedAtMs     int64       `json:"revokedAtMs,omitzero"`
	UsedBy          []string    `json:"usedBy"` // device ids
	// GatewayDevice is the id of its maker, if that showed a device token of the gateway's.
	GatewayDevice string `json:"gatewayDevice,omitzero"`
}

type device struct {
	Profile
	Grant storedGrant `json:"grant"`
	// Held says that the device is held to its grant whatever secret it shows.
	Held bool `json:"held,omitzero"`
	// Invites are those that it has redeemed, and whose codes it may show again.
	Invites      []string `json:"invites,omitzero"`
	Salt         string   `json:"salt"`
	Tokens       []digest `json:"tokenHashes"`
	Label        string   `json:"label,omitzero"`
	CreatedAtMs  int64    `json:"createdAtMs"`
	ApprovedAtMs int64    `json:"approvedAtMs"`
	RotatedAtMs  int64    `json:"rotatedAtMs,omitzero"`
	RevokedAtMs  int64    `json:"revokedAtMs,omitzero"`

	lease lease
}

// A Profile is what a device said of itself when it paired, and where it was.
type Profile struct {
	DeviceID    string `json:"deviceId"`
	PublicKey   string `json:"publicKey"`
	DisplayName string `json:"displayName,omitzero"`
	Platform    string `json:"platform,omitzero"`
	ClientID    string `json:"clientId,omitzero"`
	ClientMode  string `json:"clientMode,omitzero"`
	RemoteIP    string `json:"remoteIp,omitzero"`
}

// A storedGrant is written as users spell it, and validated when it is read.
type storedGrant struct{ methodmap.Grant }

type grantFields struct {
	ID       string   `json:"id,omitzero"`
	Role     string   `json:"role"`
	Scopes   []string `json:"scopes"`
	Sessions string   `json:"sessions"`
	methodmap.Terms
	Name         string `json:"name,omitzero"`
	LabelClaimed bool   `json:"labelClaimed,omitzero"`
	EndsAtMs     int64  `json:"endsAtMs,omitzero"`
}

func (g storedGrant) MarshalJSON() ([]byte, error) {
	return json.Marshal(grantFields{g.ID, string(g.Role), g.ScopeList(), g.Sessions(), g.Terms, g.Name, g.LabelClaimed, g.EndsAtMs})
}

func (g *storedGrant) UnmarshalJSON(data []byte) (err error) {
	var f grantFields
	if err := json.Unmarshal(data, &f, json.RejectUnknownMembers(true)); err != nil {
		return err
	}
	if g.Grant, err = methodmap.NewGrant(f.Role, f.Scopes, f.Sessions); err == nil {
		g.Grant, err = g.WithTermsAmong(f.Terms, nil) // which methods there are depends on the gateway
	}
	g.ID, g.Name, g.LabelClaimed, g.EndsAtMs = f.ID, f.Name, f.LabelClaimed, f.EndsAtMs
	return err
}

// newGrant makes a grant from all its fields, as someone wrote them.
func newGrant(role string, scopes []string, sessions string, terms methodmap.Terms) (methodmap.Grant, error) {
	g, err := methodmap.NewGrant(role, scopes, sessions)
	if err != nil {
		return g, err
	}
	return g.WithTerms(terms)
}

func newState() *state {
	return &state{
		invites: map[string]invite{}, devices: map[string]device{}, shares: map[string]Share{},
		tokens: map[string]storedGrant{}, endings: map[string]ending{}, standings: map[string]standing{},
	}
}

// clone copies the tables. Slices in their rows are still shared, so a change
// must replace one and never write into it.
func (s *state) clone() *state {
	return &state{
		invites: maps.Clone(s.invites), devices: maps.Clone(s.devices), shares: maps.Clone(s.shares),
		tokens: maps.Clone(s.tokens), endings: maps.Clone(s.endings), standings: s.liveStandings(), safeTools: s.safeTools,
	}
}

func (s *state) index() *state {
	s.replaced = make(chan struct{})
	s.inviteByCode, s.deviceByToken = make(map[digest]string, len(s.invites)), make(map[digest]string, len(s.devices))
	for id, inv := range s.invites {
		s.inviteByCode[inv.Code] = id
	}
	for id, d := range s.devices {
		for _, token := range d.Tokens {
			s.deviceByToken[token] = id
		}
	}
	return s
}

func (s *state) encode() []byte {
	file := stateFile{
		stateVersion, sortedByID(s.invites), sortedByID(s.devices), sortedByID(s.shares),
		sortedByID(s.tokens), sortedByID(s.endings), sortedByID(s.standings), s.safeTools,
	}
	return append(frames.Encode(file), '\n')
}

func sortedByID[Row any](table map[string]Row) []Row {
	rows := make([]Row, 0, len(table))
	for _, id := range slices.Sorted(maps.Keys(table)) {
		rows = append(rows, table[id])
	}
	return rows
}

func decodeState(data []byte) (*state, error) {
	text, err := frames.Check(data)
	if version, _ := text.Get("version").Int(); version > stateVersion {
		return nil, fmt.Errorf("has format version %d, and this scopegate reads up to %d; run the newer release that wrote it", version, stateVersion)
	}
	var file stateFile
	if err == nil {
		err = text.Decode(&file, json.RejectUnknownMembers(true))
	}
	s := newState()
	if err == nil {
		err = s.fill(file)
	}
	if err != nil {
		return nil, fmt.Errorf("is damaged (%w); restore it from a backup, or move it away to start with no invites or devices", err)
	}
	return s.index(), nil
}

func (s *state) fill(file stateFile) error {
	if file.Version < 1 || file.Invites == nil || file.Devices == nil {
		return errors.New("it lacks its version, invites or devices")
	}
	for _, inv := range file.Invites {
		if _, twice := s.invites[inv.ID]; twice || inv.ID == "" || inv.Code == "" || inv.Grant.Role == "" {
			return errors.New("an invite is incomplete or listed twice")
		}
		s.invites[inv.ID] = inv
	}
	for _, d := range file.Devices {
		if _, twice := s.devices[d.DeviceID]; twice || d.DeviceID == "" || d.Salt == "" || d.Grant.ID == "" {
			return errors.New("a device is incomplete or listed twice")
		}
		d.lease = newLease()
		s.devices[d.DeviceID] = d
	}
	for _, share := range file.Shares {
		if _, twice := s.shares[share.Agent]; twice || share.check() != nil {
			return errors.New("a share is incomplete or listed twice")
		}
		s.shares[share.Agent] = share
	}
	s.safeTools = file.SafeTools
	return errors.Join(s.fillEndings(file), s.fillStandings(file))
}
