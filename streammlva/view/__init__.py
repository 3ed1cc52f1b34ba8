"""Terminal view, browser view and report."""
