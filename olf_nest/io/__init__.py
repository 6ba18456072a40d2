"""Result folders, users' files and exports."""
