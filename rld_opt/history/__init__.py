"""From operators' files to net demand by forecast vintage and fitted revisions."""
