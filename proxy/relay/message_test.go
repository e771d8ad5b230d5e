package relay

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/iotest"
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return data
}

func TestMessageOfAnySizeIsReadWholeAndCharged(t *testing.T) {
	quota := NewQuota(8 << 20)
	for _, size := range []int{0, 1, SmallBytes + 1, pooledBytes - 1, pooledBytes, pooledBytes + 1, pooledBytes + chunkBytes, 3 << 20, 3<<20 - 100_000, 5 << 20} {
		sent := noise(size)
		m, err := readMessage(iotest.HalfReader(bytes.NewReader(sent)), quota)
		if err != nil || !bytes.Equal(m.Data, sent) {
			t.Fatalf("%d bytes are not read as they were sent: %v", size, err)
		}
		if used := int(quota.used.Load()); size > SmallBytes && used < cap(m.Data) {
			t.Errorf("a buffer of %d bytes counts as %d", cap(m.Data), used)
		}
		if m.Release(); quota.used.Load() != 0 {
			t.Fatalf("%d bytes leave %d of the quota used", size, quota.used.Load())
		}
	}
}

func TestLongMessageThatFailsGivesItsRoomBack(t *testing.T) {
	broken := fmt.Errorf("read: %w", io.EOF)
	for limit, want := range map[int]error{1 << 20: errOverQuota, 4 << 20: broken} {
		quota := NewQuota(limit)
		_, err := readMessage(io.MultiReader(bytes.NewReader(noise(3<<20)), iotest.ErrReader(broken)), quota)
		if !errors.Is(err, want) || quota.used.Load() != 0 {
			t.Errorf("with room for %d: %v, and %d are still used", limit, err, quota.used.Load())
		}
	}
}

func TestKeptMessageIsNotUsedAgain(t *testing.T) {
	sent := noise(largeBytes)
	kept, _ := readMessage(bytes.NewReader(sent), nil)
	kept.Keep()
	kept.Release()
	for range 1 + cap(spares) {
		next, _ := readMessage(bytes.NewReader(make([]byte, len(sent))), nil)
		defer next.Release()
	}
	if !bytes.Equal(kept.Data, sent) {
		t.Error("a later message overwrote it")
	}
}
