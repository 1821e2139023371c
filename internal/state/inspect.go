package state

import (
	"context"
	"strings"
)

// Durability is what a Redis server says of the settings that decide whether it keeps
// revocations. A field is empty if the server does not say, and for any other store.
type Durability struct {
	// Eviction is maxmemory-policy, if there is a memory limit for it to act on.
	Eviction string
	// AppendOnly is "1" or "0".
	AppendOnly string
	// Role is "master" or "slave".
	Role string
}

// Durability changes nothing. It uses INFO, which hosted servers allow where they refuse CONFIG.
func (s *Store) Durability(ctx context.Context) Durability {
	server, ok := s.backend.(*redisServer)
	if !ok {
		return Durability{}
	}
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	info := map[string]string{}
	for line := range strings.Lines(server.client.Info(ctx).Val()) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}
	d := Durability{AppendOnly: info["aof_enabled"], Role: info["role"]}
	if info["maxmemory"] != "0" {
		d.Eviction = info["maxmemory_policy"]
	}
	return d
}
