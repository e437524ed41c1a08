package main

import (
	"github.com/spf13/cobra"

	"github.com/coldframe-cache/coldframe/internal/demo"
)

func newDemo() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Run two edges, two shields and a sample origin, and take a short tour",
		Example: "  coldframe demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			stop, _ := signals()
			if err := demo.Run(stop, cmd.OutOrStdout()); err != nil {
				return failure{err}
			}
			return nil
		},
	}
}
