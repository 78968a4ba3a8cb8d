"""All that only the files of earlier releases need. Nothing but the loaders imports it."""
