"""What is insured: the book, its contracts and policies, and the market."""
