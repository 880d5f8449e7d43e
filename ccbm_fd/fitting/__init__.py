"""Small dense statistics that every fit shares: noise, damped steps and evidence."""
