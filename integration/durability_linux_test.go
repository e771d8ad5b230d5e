package integration

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const smallDiskBytes = 64 << 10

// smallDisk returns a directory on a file system of its own.
func smallDisk(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64k"); err != nil {
		t.Skipf("mounting a tmpfs takes root: %v", err)
	}
	t.Cleanup(func() { must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir
}

func TestDurabilityOnAFullDisk(t *testing.T) {
	disk := smallDisk(t)
	s := startSidecar(t, env{"SCOPEGATE_STATE_DIR": disk})
	owner := s.connect(t, ownerLogin())
	inv := owner.invite(t, params{"maxUses": 2})
	guest, latecomer := s.join(t, inv.login()), inv.login()
	requestID := s.askScopegate(t, knock(client.NewDevice(), gateway.Hackathon))
	stored, invites := storedState(t, s), owner.invites(t)

	ballast := filepath.Join(disk, "ballast")
	if err := os.WriteFile(ballast, make([]byte, smallDiskBytes), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk: got %v, want ENOSPC", err)
	}
	for method, p := range map[string]params{
		"invite.create":       {"agentIds": []string{gateway.Hackathon}},
		"invite.revoke":       {"id": inv.ID},
		"device.pair.approve": {"requestId": requestID},
		"device.pair.remove":  aboutDevice("device.pair.remove", guest.device),
		"device.token.rotate": aboutDevice("device.token.rotate", guest.device),
		"device.token.revoke": aboutDevice("device.token.revoke", guest.device),
	} {
		owner.wantRejected(t, "nothing was changed", method, p)
	}
	s.wantKeptOut(t, "STATE_NOT_SAVED", latecomer)
	s.wantCommandFails(t, "has room", "invite", "create", "--agent", gateway.Hackathon)

	wantEqual(t, "the file", storedState(t, s), stored)
	wantEqual(t, "invites", owner.invites(t), invites)
	guest.do(t, "agents.list", nil)
	s.join(t, guest.login())
	s.join(t, showing(inv.Code, guest.device))

	must(t, os.Remove(ballast))
	s.join(t, latecomer)
	owner.do(t, "device.pair.approve", params{"requestId": requestID})
}
