"""Linked periods over time: plan ahead, commit what closes, and move on."""
