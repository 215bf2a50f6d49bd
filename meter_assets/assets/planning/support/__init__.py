"""What this group's datasets share. No dataset is declared here."""
