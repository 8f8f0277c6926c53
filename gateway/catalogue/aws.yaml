title: Amazon Web Services, with Bedrock
category: clouds
source: botocore's service models and endpoint rules
proven: {sdk: boto3, registry: pypi}
note: >-
  It covers every region and service. Set `auth: {bucket_owner: "123456789012"}` to keep S3 to your own
  account's buckets.
if_set: [session_token]
service:
  url: https://sts.amazonaws.com
  auth:
    type: aws_sigv4
    access_key_id: {env: AWS_ACCESS_KEY_ID}
    secret: {env: AWS_SECRET_ACCESS_KEY}
    session_token: {env: AWS_SESSION_TOKEN}
  # Of these, only the endpoints of AWS's own APIs get a signature.
  hosts: ["*.amazonaws.com", "*.api.aws"]
  protocol: aws
  websockets: write
  pack: aws
