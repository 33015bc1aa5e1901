"""From an analysed project to tables, a report and files."""
