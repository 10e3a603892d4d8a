"""What is kept between runs: results, records, gain changes and the recovery journal."""
