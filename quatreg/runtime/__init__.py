"""What a process finds around it: plugins, settings and free memory."""
