"""What is known of a site: its readings, screened and put on a timeline beside their clear-sky references."""
