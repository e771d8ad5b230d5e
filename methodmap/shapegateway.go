package methodmap

// The shapes of what the gateway says about itself, and of its frames.

// errorShape is the gateway's refusal. Its details are those that clients act on.
var errorShape = members("code retryable retryAfterMs").
	with(diagnosis, "message").
	with(members(`code reason method missingScope requiredScopes limit currentCount jobId runId sessionId idempotencyKey recoveryAction
		type name currentHash expectedConfigRevision actualConfigRevision expectedRevisionHash currentRevisionHash
		expectedProtocol clientMinProtocol clientMaxProtocol minimumProbeProtocol`).
		with(withheld, "agentId cause source cwd"), "details")

var (
	stateVersion = members("presence health")

	// A frame's payload has a shape of its own.
	responseFrame = members("type id ok").with(content, "payload").with(errorShape, "error")
	eventFrame    = members("type event seq").with(content, "payload").with(stateVersion, "stateVersion").with(withheld, "recipientProfileId")

	challengeFrame = eventFrame.with(members("nonce ts capabilities"), "payload")
)

var (
	recentSessions = members("count").
			with(fixed(`""`), "path").
			with(listOf(members("updatedAt age").with(itsSession, "key").when(naming("key"))), "recent").
			then(recount)

	agentHealth = members("name isDefault").with(itsAgent, "agentId").
			with(members("enabled every everyMs").with(withheld, "prompt target model session ackMaxChars"), "heartbeat").
			with(recentSessions, "sessions").
			when(naming("agentId"))

	// healthShape says nothing of channels, plugins or the host, in the form that clients expect.
	healthShape = members("ok ts durationMs").
			with(listOf(agentHealth), "agents").
			with(withheld, `defaultAgentId sessions channels channelOrder channelLabels heartbeatSeconds eventLoop plugins contextEngines
			deliveryQueues modelPricing modelRuntime configReload`).
		then(ownHealth)
)

var helloShape = members("type protocol").
	with(members("version buildId bootId controlUiBuildSource connId"), "server").
	with(members("").
		with(listOf(plain.when((*Caller).isOffered)), "methods").
		with(listOf(plain.when(mayReceive)), "events").
		with(listOf(plain.when(keepsCap)), "capabilities"), "features").
	with(members("maxPayload maxBufferedBytes tickIntervalMs allowedSessionVisibilities hasMultipleSessionSharingIdentities").
		with(members("maxBytes maxImageBytes"), "attachments"), "policy").
	with(members("uptimeMs").
		with(stateVersion, "stateVersion").
		with(members("phase"), "suspension").
		with(fixed("[]"), "presence").
		with(healthShape, "health").
		with(members("defaultAgentId mainKey mainSessionKey scope modelConfigured ownership selectionRequired").then(ownSessionDefaults), "sessionDefaults").
		with(withheld, "appliedConfigHash configPath stateDir authMode controlUiIdentityUrl updateAvailable updateSchedule"), "snapshot").
	with(withheld, "auth canvasHostUrl controlUiUrl controlUiTabs controlUiWidgetKinds controlUiLinkReaders pluginSurfaceUrls")

// uiConfig is the Control UI's configuration, which describes the gateway's default
// agent and paths on its host. The UI reloads until terminalEnabled agrees with its
// page; the terminal itself needs admin.
var uiConfig = members("basePath serverVersion serverBuildId embedSandbox allowExternalEmbedUrls terminalEnabled chatMessageMaxWidth timeFormat seamColor").
	with(withheld, `assistantAgentId assistantName assistantAvatar assistantAvatarSource assistantAvatarStatus assistantAvatarReason
		localMediaPreviewRoots pluginFrameGrants pluginAssetsRequireAuth cliAgentsEnabled communityInvite automaticallyFetchFavicons devGitBranch environment`)
