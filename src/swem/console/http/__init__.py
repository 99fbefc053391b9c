"""What all routes share: access control, checks on requests, responses and the OpenAPI document."""
