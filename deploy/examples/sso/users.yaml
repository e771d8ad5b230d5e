tokens:
  - user: "*@example.com"
    scopes: [write, agents:hackathon]
    sessions: own
    chatOnly: true
    rate: 60/hour
