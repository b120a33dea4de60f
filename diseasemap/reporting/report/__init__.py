"""The HTML report: its findings, captions, methods and first map."""
