package lanes

import (
	"io/fs"
	"os"
	"path"
	"runtime"
	"strconv"
	"strings"
)

// usableCPUs counts the threads that can run at once. GOMAXPROCS follows a
// container's quota, but never below two; and two workers on one CPU's time
// would each run half empty.
func usableCPUs() int {
	if quotaOfOneCPU(os.DirFS("/")) {
		return 1
	}
	return min(runtime.GOMAXPROCS(0), runtime.NumCPU())
}

// quotaOfOneCPU reports whether a Linux cgroup holds this process to one CPU or less.
func quotaOfOneCPU(root fs.FS) bool {
	read := func(name ...string) string {
		text, _ := fs.ReadFile(root, path.Join(name...)) // no file, no limit
		return string(text)
	}
	const mount = "sys/fs/cgroup"
	limits := []string{
		read(mount, "cpu.max"),
		read(mount, "cpu/cpu.cfs_quota_us") + " " + read(mount, "cpu/cpu.cfs_period_us"), // version 1
	}
	for line := range strings.Lines(read("proc/self/cgroup")) {
		if group, ok := strings.CutPrefix(strings.TrimSpace(line), "0::/"); ok {
			for ; group != "." && group != "/"; group = path.Dir(group) {
				limits = append(limits, read(mount, group, "cpu.max"))
			}
		}
	}
	for _, limit := range limits {
		if f := strings.Fields(limit); len(f) == 2 {
			quota, _ := strconv.Atoi(f[0]) // "max" gives 0
			period, _ := strconv.Atoi(f[1])
			if 0 < quota && quota <= period {
				return true
			}
		}
	}
	return false
}
