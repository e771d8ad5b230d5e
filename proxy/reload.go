package proxy

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"scopegate/config"
	"scopegate/methodmap"
	"scopegate/pairing"
)

const (
	// pollEvery leaves time to cut off a dropped token within a second.
	pollEvery = 150 * time.Millisecond
	// retryEvery is for a fault that can be mended without a change to the file, such as its owner.
	retryEvery = time.Second
)

// watchFiles calls reload whenever one of the files has changed, until ctx ends.
// It logs each new error with the complaint.
//
// It polls, because that follows every way of replacing a file, Kubernetes' swap
// of a symlink above it included. A change counts once the files have been still
// for one round: half of a token file can be valid, and grant more than the whole.
func (s *Server) watchFiles(ctx context.Context, reload func() error, complaint string, paths ...string) {
	var (
		loaded, last []os.FileInfo
		failure      error
		triedAt      time.Time
	)
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		now := make([]os.FileInfo, len(paths))
		for i, path := range paths {
			now[i], _ = os.Stat(path) // nil if it is gone, which reload reports
		}
		// The first round reloads too, for a change made while scopegate started.
		changed := !slices.EqualFunc(now, loaded, unchanged)
		if slices.EqualFunc(now, last, unchanged) && (changed || failure != nil && time.Since(triedAt) > retryEvery) {
			err := reload()
			if err != nil && (changed || err.Error() != failure.Error()) {
				s.gate.Log.Error(complaint, "error", err.Error())
			}
			loaded, failure, triedAt = now, err, time.Now()
		}
		last = now
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}

func (s *Server) reloadTokens() error {
	g := s.gate
	tokens, err := g.Config.ReadTokens()
	if err == nil && len(tokens) > 0 && g.Config.Enforce && g.Config.Secret() == "" {
		err = errors.New("tokens need the gateway's secret; set it and restart")
	}
	if err != nil {
		return err
	}
	granted, revoked := s.setTokens(tokens, "reload")
	for _, grant := range granted {
		g.Audit.Change(pairing.Change{By: tokenFile, Method: "reload", Subject: "token:" + grant.ID, Grant: &grant, Label: grant.Label})
	}
	if g.Config.KeepsState() && g.Authority.Forgets() && slices.ContainsFunc(tokens, hasLimits) {
		g.Log.Warn("the token file now has a budget or a rate, but SCOPEGATE_STATE_DIR is not in use; restart scopegate, which forgets what is used until then")
	}
	if len(granted)+len(revoked) > 0 {
		g.Log.Info("reloaded the token file", "tokens", len(tokens))
	}
	return nil
}

var tokenFile = &pairing.Identity{Name: "token file"}

// setTokens puts the static tokens in force, and records which grants that ends.
func (s *Server) setTokens(tokens []config.Token, occasion string) (granted, revoked []methodmap.Grant) {
	static, users := byKind(tokens)
	granted, revoked, err := s.gate.Authority.ReplaceTokens(static)
	if err = errors.Join(err, s.gate.Authority.ReplaceUsers(tokenFile, occasion, users)); err != nil {
		s.gate.Log.Warn("the tokens are in force, but their names could not be saved; check the disk of SCOPEGATE_STATE_DIR", "error", err.Error())
	}
	for _, grant := range revoked {
		s.gate.Audit.Change(pairing.Change{By: tokenFile, Method: occasion, Subject: "token:" + grant.ID, Label: grant.Label})
	}
	return granted, revoked
}

func byKind(tokens []config.Token) (static []pairing.Token, users map[string]methodmap.Grant) {
	users = map[string]methodmap.Grant{}
	for _, t := range tokens {
		if t.User != "" {
			users[t.User] = t.Grant
		} else {
			static = append(static, pairing.Token{Secret: t.Secret.Reveal(), Grant: t.Grant})
		}
	}
	return static, users
}

func (s *Server) reloadCertificate() error {
	cert, err := s.gate.Config.ReadCertificate()
	if err != nil {
		return err
	}
	if old := s.certificate.Swap(cert); !old.Leaf.Equal(cert.Leaf) {
		s.gate.Log.Info("reloaded the TLS certificate", "expires", cert.Leaf.NotAfter)
	}
	return nil
}
