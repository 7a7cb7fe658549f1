"""From files to rows of samples: timestamps, headers, decoding, catalog, timeline."""
