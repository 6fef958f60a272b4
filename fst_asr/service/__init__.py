"""Running the recogniser over many inputs."""
