package client

import (
	"cmp"
	"context"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"
)

// A Login is what a client says about itself in its connect request.
type Login struct {
	Auth     Auth
	Role     string // "operator" if empty
	Scopes   []string
	ClientID string  // "cli" if empty
	Mode     string  // "cli" if empty
	Family   string  // the kind of device, such as "Linux"
	Name     string  // what the client calls itself
	Device   *Device // signs the request, if set
	ProofV2  bool    // sign the older form of the proof
	Extra    Params  // further params, such as a node's commands
}

// Auth holds the credentials of a [Login].
type Auth struct {
	Token          string `json:"token,omitempty"`
	Password       string `json:"password,omitempty"`
	DeviceToken    string `json:"deviceToken,omitempty"`
	BootstrapToken string `json:"bootstrapToken,omitempty"`
	InviteCode     string `json:"inviteCode,omitempty"`
}

// Backend is the login of a gateway's own loopback client, which needs no
// device and gets exactly the scopes that it asks for.
func Backend(token string, scopes ...string) Login {
	return Login{Auth: Auth{Token: token}, Scopes: scopes, ClientID: "gateway-client", Mode: "backend"}
}

// A Challenge opens every connection.
type Challenge struct {
	Nonce string `json:"nonce"`
	TS    int64  `json:"ts"` // Unix milliseconds
}

// ConnectParams are the params of a connect request.
type ConnectParams struct {
	MinProtocol int      `json:"minProtocol"`
	MaxProtocol int      `json:"maxProtocol"`
	Client      Info     `json:"client"`
	Role        string   `json:"role"`
	Scopes      []string `json:"scopes"`
	Auth        Auth     `json:"auth,omitzero"`
	Device      *Proof   `json:"device,omitzero"`
	Extra       Params   `json:",embed"`
}

// Info names the client program.
type Info struct {
	ID       string `json:"id"`
	Mode     string `json:"mode"`
	Version  string `json:"version"`
	Platform string `json:"platform"`
	// Family must fit the platform, or some releases ignore a node's system commands.
	Family string `json:"deviceFamily,omitempty"`
	Name   string `json:"displayName,omitempty"`
}

// Hello is the answer to an accepted connect request.
type Hello struct {
	Protocol int `json:"protocol"`
	Server   struct {
		Version string `json:"version"`
	} `json:"server"`
	Features struct {
		Methods []string `json:"methods"`
		Events  []string `json:"events"`
	} `json:"features"`
	Auth struct {
		Role        string   `json:"role"`
		Scopes      []string `json:"scopes"`
		DeviceToken string   `json:"deviceToken"`
	} `json:"auth"`
	Snapshot struct {
		SessionDefaults struct {
			DefaultAgentID string `json:"defaultAgentId"`
			MainKey        string `json:"mainKey"`
			MainSessionKey string `json:"mainSessionKey"`
		} `json:"sessionDefaults"`
		Health   jsontext.Value   `json:"health"`
		Presence []jsontext.Value `json:"presence"`
	} `json:"snapshot"`
}

// Params returns the connect params that answer a challenge. A test may alter
// them before it sends them.
func (l Login) Params(challenge Challenge) ConnectParams {
	p := ConnectParams{
		MinProtocol: 3,
		MaxProtocol: 4,
		Client:      Info{ID: cmp.Or(l.ClientID, "cli"), Mode: cmp.Or(l.Mode, "cli"), Version: "1", Platform: "linux", Family: l.Family, Name: l.Name},
		Role:        cmp.Or(l.Role, "operator"),
		Scopes:      l.Scopes,
		Auth:        l.Auth,
		Extra:       l.Extra,
	}
	if l.Device != nil {
		p.Device = l.Device.prove(p, challenge, l.ProofV2)
	}
	return p
}

// Challenge waits for the server's challenge.
func (c *Conn) Challenge(ctx context.Context) (Challenge, error) {
	var challenge Challenge
	frame, err := c.Wait(ctx, Event("connect.challenge"))
	if err != nil {
		return challenge, fmt.Errorf("waiting for the challenge: %w", err)
	}
	err = frame.Decode(&challenge)
	return challenge, err
}

// Connect answers the challenge. If the server refuses, the error is an [*Error].
func (c *Conn) Connect(ctx context.Context, login Login) (Hello, error) {
	var hello Hello
	challenge, err := c.Challenge(ctx)
	if err != nil {
		return hello, err
	}
	answer, err := c.Call(ctx, "connect", login.Params(challenge))
	if err != nil {
		return hello, fmt.Errorf("waiting for the hello: %w", err)
	}
	err = answer.Decode(&hello)
	return hello, err
}

// Open dials and connects. On any error it leaves nothing open.
func Open(ctx context.Context, url string, opts Options, login Login) (*Conn, Hello, error) {
	c, err := Dial(ctx, url, opts)
	if err != nil {
		return nil, Hello{}, err
	}
	hello, err := c.Connect(ctx, login)
	if err != nil {
		c.Close()
		return nil, Hello{}, err
	}
	return c, hello, nil
}
