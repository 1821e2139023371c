package state

import (
	"context"
	"encoding/hex"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// The 1 is the version of the entries' format.
	revocationPrefix = "gsmauth:1:revoked:"
	tallyPrefix      = "gsmauth:1:tally:"

	redisTimeout = time.Second
	// replicaWait is how long a revocation waits for a replica, so that a failover keeps it.
	replicaWait = 500 * time.Millisecond
)

// The client's own log is unstructured and global; Maintain reports what matters.
func init() { logging.Disable() }

func parseRedis(text string) (l Location, err error) {
	u, err := url.Parse(text)
	if err != nil || u.Fragment != "" || strings.Contains(u.Path, "@") {
		return l, errors.New("not a valid URL: check the host and port, and percent-encode any of @ / ? # % in a password")
	}
	if u.Query().Has("master_name") {
		l.sentinel, err = redis.ParseFailoverURL(text)
	} else {
		l.direct, err = redis.ParseURL(text)
	}
	if err != nil {
		return Location{}, errors.New("the path must be a database number, and each option one of go-redis's, such as master_name or addr")
	}
	if l.sentinel != nil && (l.sentinel.ReplicaOnly || l.sentinel.RouteByLatency || l.sentinel.RouteRandomly) {
		return Location{}, errors.New("reading from replicas would miss revocations: remove that option")
	}
	return l, nil
}

type redisServer struct {
	client     *redis.Client
	replicated bool
}

// openRedis makes one dial per try: the default of five would outlast the deadline
// and turn a refused connection into a slow one.
func openRedis(l Location) *redisServer {
	if l.sentinel != nil {
		o := *l.sentinel
		o.ContextTimeoutEnabled, o.DisableIdentity, o.DialerRetries, o.MaxRetries = true, true, 1, 1
		return &redisServer{client: redis.NewFailoverClient(&o), replicated: true}
	}
	o := *l.direct
	o.ContextTimeoutEnabled, o.DisableIdentity, o.DialerRetries, o.MaxRetries = true, true, 1, 1
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return &redisServer{client: redis.NewClient(&o)}
}

// lifetime makes an expiry relative, so that the server's clock does not matter.
func lifetime(expires int64) int64 { return max(expires-time.Now().UnixMilli(), 1) }

const revokeScript = `
	local old = redis.call('GET', KEYS[1])
	local cutoff = old and tonumber(old) > tonumber(ARGV[1]) and old or ARGV[1]
	local life = redis.call('PTTL', KEYS[1])
	return redis.call('SET', KEYS[1], cutoff, 'PX', life > tonumber(ARGV[2]) and life or ARGV[2])`

func (r *redisServer) revoke(ctx context.Context, key Key, cutoff, expires int64) error {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	// A pipeline keeps to one connection, which WAIT needs.
	pipe := r.client.Pipeline()
	pipe.Eval(ctx, revokeScript, []string{revocationPrefix + hex.EncodeToString(key[:])}, cutoff, lifetime(expires))
	if !r.replicated {
		_, err := pipe.Exec(ctx)
		return err
	}
	copies := pipe.Do(ctx, "WAIT", 1, replicaWait.Milliseconds())
	if _, err := pipe.Exec(ctx); err != nil || copies.Val() != int64(0) {
		return err
	}
	// With no replica left there can be no failover, and the master alone must do.
	info, err := r.client.Info(ctx, "replication").Result()
	if err == nil && !strings.Contains(info, "connected_slaves:0") {
		err = errors.New("no replica has confirmed the revocation, so a failover could lose it")
	}
	return err
}

func (r *redisServer) cutoff(ctx context.Context, keys []Key) (latest int64, _ error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = revocationPrefix + hex.EncodeToString(key[:])
	}
	values, err := r.client.MGet(ctx, names...).Result()
	if err != nil {
		return 0, err
	}
	for _, value := range values {
		if text, present := value.(string); present {
			cutoff, err := strconv.ParseInt(text, 10, 64)
			if err != nil {
				return 0, err
			}
			latest = max(latest, cutoff)
		}
	}
	return latest, nil
}

func (r *redisServer) get(ctx context.Context, key Key) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	value, err := r.client.Get(ctx, tallyPrefix+hex.EncodeToString(key[:])).Result()
	if errors.Is(err, redis.Nil) {
		return "", nil
	}
	return value, err
}

var swapScript = redis.NewScript(`
	local held = redis.call('GET', KEYS[1]) or ''
	if held ~= ARGV[1] then return 0 end
	if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
	return 1`)

func (r *redisServer) swap(ctx context.Context, key Key, old, next string, expires int64) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return swapScript.Run(ctx, r.client, []string{tallyPrefix + hex.EncodeToString(key[:])}, old, next, lifetime(expires)).Bool()
}

func (r *redisServer) ping(ctx context.Context) error {
	_, err := r.get(ctx, Key{})
	return err
}

// sweep has nothing to do: Redis expires entries itself.
func (r *redisServer) sweep() error { return nil }

func (r *redisServer) close() error { return r.client.Close() }
