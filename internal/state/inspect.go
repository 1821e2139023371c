package state

import (
	"context"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Durability is what a Redis server says of the settings that decide whether it keeps
// revocations. A field is empty if the server does not say.
type Durability struct {
	// Node is the master's address in a cluster, and otherwise empty.
	Node string
	// Eviction is maxmemory-policy, if there is a memory limit for it to act on.
	Eviction string
	// AppendOnly is "1" or "0".
	AppendOnly string
	// Role is "master" or "slave".
	Role string
}

// Durability has an entry for each Redis master, and none for any other store. It changes
// nothing, and uses INFO, which hosted servers allow where they refuse CONFIG.
func (s *Store) Durability(ctx context.Context) (all []Durability) {
	server, ok := s.backend.(*redisServer)
	if !ok {
		return nil
	}
	l, err := server.current(ctx)
	if err != nil {
		return nil
	}
	for _, master := range l.masters {
		d := durabilityOf(ctx, master)
		if l.owners != nil {
			d.Node = master.Options().Addr
		}
		all = append(all, d)
	}
	return all
}

func durabilityOf(ctx context.Context, master *redis.Client) Durability {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	info := map[string]string{}
	for line := range strings.Lines(master.Info(ctx).Val()) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}
	d := Durability{AppendOnly: info["aof_enabled"], Role: info["role"]}
	if info["maxmemory"] != "0" {
		d.Eviction = info["maxmemory_policy"]
	}
	return d
}
