package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/config"
)

// complete teaches the shell the values of every command's flags. Only where a usage names a file are files offered.
func complete(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Example = `  source <(coldframe completion bash)
  coldframe completion zsh > "${fpath[1]}/_coldframe"
  coldframe completion fish > ~/.config/fish/completions/coldframe.fish`
			continue
		}
		if cmd.ValidArgsFunction == nil {
			cmd.ValidArgsFunction = cobra.NoFileCompletions
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.NoOptDefVal == "" && !config.NamesFiles(flag.Usage) {
				offer := func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
					return config.Choices(flag), cobra.ShellCompDirectiveNoFileComp
				}
				_ = cmd.RegisterFlagCompletionFunc(flag.Name, offer) // one that the command has registered stands
			}
		})
	}
}
