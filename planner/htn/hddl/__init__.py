"""The reader of HDDL, the language of the HTN planning competitions."""
