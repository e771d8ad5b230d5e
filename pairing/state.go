package pairing

import (
	"maps"

	"scopegate/methodmap"
)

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

// inviteOf returns the invite that has a code. It is zero if the code is unknown.
func (s *state) inviteOf(code string) invite { return s.invites[s.inviteByCode[digestOf(code)]] }
