"""What is asked: markets, prices, penalties, reliability rules, revisions and trees."""
