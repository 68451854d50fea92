"""Mathematics with no maintenance in it. Start-up is most of a small job, so the common cases need numpy alone."""
