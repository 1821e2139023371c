package cli_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"gsmauth/internal/cli"
)

type result struct {
	status         int
	stdout, stderr string
}

func run(t *testing.T, environ []string, stdin string, args ...string) result {
	var stdout, stderr strings.Builder
	status := cli.Run(t.Context(), cli.Process{Args: args, Environ: environ, Stdin: strings.NewReader(stdin), Stdout: &stdout, Stderr: &stderr})
	return result{status, stdout.String(), stderr.String()}
}

func mustRun(t *testing.T, environ []string, stdin string, args ...string) string {
	t.Helper()
	r := run(t, environ, stdin, args...)
	if r.status != 0 {
		t.Fatalf("gsmauth %s: %+v", strings.Join(args, " "), r)
	}
	return r.stdout
}

func TestEveryHelpHasAnExample(t *testing.T) {
	t.Parallel()
	example := regexp.MustCompile(`\nExamples:(\n  .*)+gsmauth `)
	member := regexp.MustCompile(`(?m)^  ([a-z]+) `)
	paths := [][]string{{}}
	for i := 0; i < len(paths); i++ {
		help := mustRun(t, nil, "", slices.Concat(paths[i], []string{"--help"})...)
		if !example.MatchString(help) {
			t.Errorf("%v has no example:\n%s", paths[i], help)
		}
		_, members, _ := strings.Cut(help, "Available Commands:")
		for _, match := range member.FindAllStringSubmatch(members, -1) {
			paths = append(paths, slices.Concat(paths[i], match[1:]))
		}
	}
	if !slices.ContainsFunc(paths, func(path []string) bool { return slices.Equal(path, []string{"user", "import"}) }) {
		t.Errorf("the walk found only %v", paths)
	}
}
