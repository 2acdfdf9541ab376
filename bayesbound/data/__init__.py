"""Files and frames in, validated tables of counts out. The only layer that interprets labels."""
