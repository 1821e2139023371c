package state

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gsmauth/test/testkit"
	"gsmauth/test/testkit/testredis"
)

// keyAt returns a new key whose revocation is in the given shard of three.
func keyAt(shard int) Key {
	for {
		key := newKey()
		if slot := slotOf(revocationName(key)); shard*slots/3 <= slot && slot < (shard+1)*slots/3 {
			return key
		}
	}
}

func TestClusterConforms(t *testing.T) {
	t.Parallel()
	cluster := testredis.StartCluster(t, 3)
	here, there := create(t, "redis://"+cluster[0].Address), create(t, "redis://"+cluster[2].Address)
	testkit.Must(t, here.Ping(t.Context()))
	for _, node := range cluster {
		testkit.Eventually(t, "a ping has left nothing", func() bool { return len(node.Client.Keys(t.Context(), "*").Val()) == 0 })
	}
	testCutoffs(t, here, there)
	testExpiry(t, here)
	testAtomic(t, here, there)

	key, now := keyAt(1), time.Now()
	name := fmt.Sprintf("gsmauth:1:revoked:%x", key)
	testkit.Must(t, here.Revoke(t.Context(), key, now, now.Add(time.Hour)))
	from, to, slot := cluster[1], cluster[2], cluster[0].Client.ClusterKeySlot(t.Context(), name).Val()
	if got := from.Client.Get(t.Context(), name).Val(); got != fmt.Sprint(now.UnixMilli()) || int(slot) != slotOf(name) {
		t.Errorf("%s, in slot %d, holds %q", name, slot, got)
	}
	holds := func(when string) {
		if !revoked(t, here, now, keyAt(0), keyAt(1), key, keyAt(2), newKey()) {
			t.Error("the revocation is lost " + when)
		}
		now = now.Add(time.Second)
		testkit.Must(t, here.Revoke(t.Context(), key, now, now.Add(time.Hour)))
	}
	to.Run(t, fmt.Sprint("CLUSTER SETSLOT ", slot, " IMPORTING ", from.ID(t)))
	from.Run(t, fmt.Sprint("CLUSTER SETSLOT ", slot, " MIGRATING ", to.ID(t)))
	holds("before the key moves")
	for _, name := range from.Client.ClusterGetKeysInSlot(t.Context(), int(slot), 100).Val() {
		from.Run(t, "MIGRATE 127.0.0.1 "+to.Port+" "+name+" 0 20000")
	}
	holds("while the slot moves")
	for _, node := range []testredis.Server{to, from} {
		node.Run(t, fmt.Sprint("CLUSTER SETSLOT ", slot, " NODE ", to.ID(t)))
	}
	holds("once the slot has moved")
	holds("afterwards")
}

func TestClusterFailoverKeepsRevocations(t *testing.T) {
	t.Parallel()
	cluster := testredis.StartCluster(t, 3)
	master, replica := cluster[0], cluster.AddReplica(t, cluster[0])
	s := create(t, "redis://"+master.Address)
	before, after, now := keyAt(0), keyAt(0), time.Now()
	revoke := func(key Key) error { return s.Revoke(t.Context(), key, now, now.Add(time.Hour)) }
	testkit.Eventually(t, "a revocation is acknowledged", func() bool { return revoke(before) == nil })

	replica.Run(t, "CLIENT PAUSE 600000 WRITE")
	testkit.Eventually(t, "an unconfirmed revocation is refused", func() bool {
		err := revoke(keyAt(0))
		if err == nil {
			t.Fatal("a revocation that no replica has was acknowledged")
		}
		return strings.Contains(err.Error(), "no replica has confirmed")
	})
	replica.Run(t, "CLIENT UNPAUSE")

	master.Kill()
	replica.Run(t, "CLUSTER FAILOVER TAKEOVER")
	testkit.Eventually(t, "the replica has taken over", func() bool {
		if isRevoked, err := s.Revoked(t.Context(), now, before); err == nil && !isRevoked {
			t.Fatal("the token was good during the failover")
		}
		return revoke(after) == nil
	})
	if !revoked(t, s, now, before) || !revoked(t, s, now, after) {
		t.Error("a revocation was lost")
	}
}
