"""The subcommands of `meshcluster`, one module per group, and what they share."""
