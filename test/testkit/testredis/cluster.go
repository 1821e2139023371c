package testredis

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"gsmauth/test/testkit"
)

// Cluster is its masters, which begin with equal ranges of slots, in order.
type Cluster []Server

// StartCluster runs a cluster without replicas. Each node gets the given lines of configuration.
func StartCluster(t testing.TB, shards int, lines ...string) (c Cluster) {
	t.Helper()
	const slots = 16384
	for i := range shards {
		node := c.join(t, lines)
		node.Run(t, fmt.Sprint("CLUSTER ADDSLOTSRANGE ", i*slots/shards, " ", (i+1)*slots/shards-1))
		c = append(c, node)
	}
	c.settle(t)
	return c
}

// settle waits until every node serves, and knows all the others.
func (c Cluster) settle(t testing.TB) {
	t.Helper()
	for _, node := range c {
		testkit.Eventually(t, "the cluster has formed", func() bool {
			known := node.Client.ClusterNodes(t.Context()).Val()
			return strings.Count(known, " connected") == len(c) && !strings.Contains(known, "handshake") &&
				strings.Contains(node.Client.ClusterInfo(t.Context()).Val(), "cluster_state:ok")
		})
	}
}

func (c Cluster) join(t testing.TB, lines []string) Server {
	t.Helper()
	_, bus, _ := net.SplitHostPort(testkit.FreeAddress(t))
	node := Start(t, append([]string{"cluster-enabled yes", "cluster-port " + bus, "repl-diskless-sync-delay 0"}, lines...)...)
	node.Run(t, fmt.Sprint("CLUSTER SET-CONFIG-EPOCH ", len(c)+1)) // or a failover may race the settling of ties
	for _, other := range c {
		other.Run(t, "CLUSTER MEET 127.0.0.1 "+node.Port+" "+bus)
	}
	return node
}

// AddReplica returns a new node once it follows master.
func (c Cluster) AddReplica(t testing.TB, master Server, lines ...string) Server {
	t.Helper()
	node := c.join(t, lines)
	append(slices.Clip(c), node).settle(t)
	node.Run(t, "CLUSTER REPLICATE "+master.ID(t))
	testkit.Eventually(t, "the replica follows", func() bool {
		return strings.Contains(node.Client.Info(t.Context(), "replication").Val(), "master_link_status:up")
	})
	return node
}

// ID is a node's name in its cluster.
func (s Server) ID(t testing.TB) string {
	t.Helper()
	id, err := s.Client.ClusterMyID(t.Context()).Result()
	testkit.Must(t, err)
	return id
}
