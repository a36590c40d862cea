"""Many surveys like one, drawn and fitted again."""
