"""Place cars, boilers, appliances, tanks and heat pumps beside the battery."""
