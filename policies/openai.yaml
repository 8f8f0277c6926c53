# OpenAI, for a service named `openai` at https://api.openai.com.
# Model calls go through. Any other write gets the service's default, which asks a person.
# The cases are in cases/openai.yaml: run `gateway policy test` after each change.
rules:
  - name: openai-model-calls
    match:
      service: openai
      method: POST
      path:
        - /v1/responses
        - /v1/responses/compact
        - /v1/responses/input_tokens
        - /v1/responses/{id}/cancel
        - /v1/realtime    # a WebSocket, which counts as a POST
        - /v1/conversations
        - /v1/conversations/{id}/items
        - /v1/chat/completions
        - /v1/completions
        - /v1/embeddings
        - /v1/moderations
        - /v1/audio/speech
        - /v1/audio/transcriptions
        - /v1/audio/translations
        - /v1/images/generations
        - /v1/images/edits
        - /v1/images/variations
    decision: allow
    reason: Model calls need no approval
    risk: low
    # rate_limit: {requests: 600, per: 1m}    # for each agent

  - name: openai-long-jobs
    match: {service: openai, method: POST, path: [/v1/fine_tuning/jobs, /v1/batches]}
    decision: require_approval
    reason: One fine-tuning or batch job can cost more than thousands of calls
    risk: high

  # The reply to each of these holds a new key, which would work without the gateway.
  - name: openai-new-credentials
    match:
      service: openai
      method: POST
      path:
        - /v1/realtime/**/client_secrets
        - /v1/realtime/sessions
        - /v1/realtime/transcription_sessions
        - /v1/chatkit/sessions
    decision: deny
    reason: An agent may not get a key of its own
    risk: critical

  - name: openai-administration
    match: {service: openai, access: write, path: [/v1/organization/*, /v1/projects/*]}
    decision: deny
    reason: Members, projects and keys are for people to manage
    risk: critical

  # To keep agents to certain models. The gateway then reads each of these bodies, up to
  # limits.judged_body, before it sends it.
  # - name: openai-other-models
  #   match: {service: openai, method: POST, path: [/v1/responses, /v1/chat/completions]}
  #   when: '!body.model.endsWith("-mini")'
  #   decision: deny
  #   reason: Use a -mini model
