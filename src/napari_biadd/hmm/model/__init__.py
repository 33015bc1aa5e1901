"""What is true of a given model: its parameters, camera, losses, switching and likelihood."""
