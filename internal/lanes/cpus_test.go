package lanes

import (
	"testing"
	"testing/fstest"
)

func TestQuotaOfOneCPU(t *testing.T) {
	const unit, mount = "0::/system.slice/a.service\n", "sys/fs/cgroup/"
	for _, c := range []struct {
		files map[string]string
		want  bool
	}{
		{nil, false},
		{map[string]string{mount + "cpu.max": "max 100000\n", "proc/self/cgroup": "0::/\n"}, false},
		{map[string]string{mount + "cpu.max": "150000 100000\n"}, false},
		{map[string]string{mount + "cpu.max": "100000 100000\n"}, true},
		{map[string]string{mount + "system.slice/a.service/cpu.max": "50000 100000\n", "proc/self/cgroup": unit}, true},
		{map[string]string{mount + "system.slice/cpu.max": "50000 100000\n", "proc/self/cgroup": unit}, true},
		{map[string]string{mount + "user.slice/cpu.max": "50000 100000\n", "proc/self/cgroup": unit}, false},
		{map[string]string{"proc/self/cgroup": "0::/../..\n"}, false},
		{map[string]string{mount + "cpu/cpu.cfs_quota_us": "-1\n", mount + "cpu/cpu.cfs_period_us": "100000\n"}, false},
		{map[string]string{mount + "cpu/cpu.cfs_quota_us": "50000\n", mount + "cpu/cpu.cfs_period_us": "100000\n"}, true},
	} {
		root := fstest.MapFS{}
		for name, text := range c.files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := quotaOfOneCPU(root); got != c.want {
			t.Errorf("%q: got %t", c.files, got)
		}
	}
}
