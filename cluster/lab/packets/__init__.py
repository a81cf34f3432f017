"""Real packets through a lab: who reaches whom, what each router carries, and outages."""
