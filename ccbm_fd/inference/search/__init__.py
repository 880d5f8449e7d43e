"""How many contacts there are, and of what shape: fits, and the choice by evidence."""
