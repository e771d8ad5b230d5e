package methodmap

// The shapes of a session, wherever the gateway describes one.

var (
	choiceList = listOf(members("id label"))
	windowList = listOf(members("id label contextWindow"))

	runtimeShape = members("id fallback source cloudPlacementSupported cloudPlacementExecutionMode devicePlacementSupported").
			with(members("requiredNodeCommands consumesWorkerSlot"), "devicePlacement")

	// modelSettings says which model runs, and what can be chosen for it.
	modelSettings = members(`modelProvider model contextTokens contextWindow contextWindowDefault thinkingLevel thinkingOptions thinkingDefault
		modelSelectionTarget modelSelectionLocked runtimeSelectionLocked`).
		with(choiceList, "thinkingLevels").with(windowList, "contextWindows").with(runtimeShape, "agentRuntime")

	budgetShape = members(`schemaVersion source updatedAt provider model route shouldCompact estimatedPromptTokens contextTokenBudget
		promptBudgetBeforeReserve reserveTokens effectiveReserveTokens remainingPromptBudgetTokens overflowTokens toolResultReducibleChars
		messageCount unwindowedMessageCount sessionId`)

	goalShape = members(`schemaVersion id objective status createdAt updatedAt tokenStart tokenStartFresh tokensUsed tokenBudget
		continuationTurns lastStatusNote pausedAt blockedAt completedAt usageLimitedAt budgetLimitedAt`)

	toolOverridesShape = members("webSearch").with(mapOf(plain), "mcpServers mcpToolsDeny skills")

	// routeShape says which kind of channel a session is on, but nobody's address there.
	routeShape = members("kind provider surface channel chatType label").
			with(withheld, "from to accountId threadId nativeChannelId nativeDirectUserId avatar target thread route context origin")

	placementShape = members("state generation createdAtMs updatedAtMs stateChangedAtMs").
			with(withheld, `environmentId providerId profileId activeOwnerEpoch workerBundleHash workspaceBaseManifestRef remoteWorkspaceDir
			lastTranscriptAckCursor lastLiveEventAckCursor workspaceResultConflict diskSpace runner machine recoveryError terminalReason terminalAtMs`)
)

// sessionRow is a session in a list, an answer or an event.
var sessionRow = modelSettings.
	with(itsSession, "key sessionKey").
	with(itsAgent, "agentId").
	with(aSession, "spawnedBy parentSessionKey controlOwnerSessionKey").
	with(listOf(aSession), "childSessions").
	// What it is called, and where it is shown.
	and(`sessionId previousSessionId parentSessionId kind classification chatType peerKind isMain isBackground incognito visibility sharingRole
		label autoLabel displayName derivedTitle lastMessagePreview subject groupChannel space channel lastChannel channelAvatarUrl
		icon color category boardFace boardPresentation pinned archived archiveReason unread hiddenFromInvolvingMe participantCount`).
	and("createdAt createdVia updatedAt snapshotAt pinnedAt archivedAt lastReadAt markedUnreadAt lastActivityAt lastInteractionAt").
	with(routeShape, "origin deliveryContext").
	// How it runs.
	and(`activeModel activeModelProvider modelOverrideSource fastMode effectiveFastMode effectiveFastModeSource fastAutoOnSeconds
		verboseLevel traceLevel reasoningLevel elevatedLevel responseUsage effectiveResponseUsage queueMode effectiveQueueMode sendPolicy
		permissionMode permissionModePending sandboxMode nativeRuntimeConsent spawnDepth subagentRole subagentControlScope forkedFromParent`).
	with(toolOverridesShape, "toolOverrides").
	with(placementShape, "placement").
	// What it is doing, and has used.
	and(`status startedAt endedAt runtimeMs systemSent abortedLastRun lastRunId hasActiveRun activeRunIds activeLeafEntryId
		restartRecoveryStatus hasAutomation subagentRunState hasActiveSubagentRun swarmGroupId
		inputTokens outputTokens totalTokens totalTokensFresh estimatedCostUsd compactionCheckpointCount`).
	with(diagnosis, "lastRunError").
	with(budgetShape, "contextBudgetStatus").
	with(goalShape, "goal").
	with(members("state text updatedAt canEnsure"), "activitySummary").
	with(members("note attention expiresAt"), "agentStatus").
	with(members("runId headline health revision updatedAt").with(itsAgent, "agentId"), "observerDigest").
	with(members("id runId explanation continuationMessage canContinue"), "providerReview").
	with(members("checkpointId createdAt reason"), "latestCompactionCheckpoint").
	// Other people, other sessions, the host, and whatever plugins keep.
	with(withheld, `owner createdActor archivedBy participants expandedParticipants accountId lastTo lastAccountId lastThreadId
		swarm forkSource execNode execCwd spawnedCwd spawnedWorkspaceDir workspaceDir sessionRoot worktree projectId repository
		repositoryWorkspaceId placementMove pluginExtensions`)

// sessionEntry is a session as the gateway stores it.
var sessionEntry = sessionRow.
	and(`lifecycleRevision sessionStartedAt modelOverride providerOverride agentRuntimeOverride agentHarnessId contextTokensSource
		cacheRead cacheWrite totalTokensVersion compactionCount groupActivation groupActivationNeedsSystemIntro ttsAuto topicName
		initializationPending liveModelSwitchPending queueDebounceMs queueCap queueDrop abortCutoffMessageSid abortCutoffTimestamp
		modelOverrideFallbackOriginProvider modelOverrideFallbackOriginModel fallbackNoticeSelectedModel fallbackNoticeActiveModel fallbackNoticeReason`).
	with(routeShape, "delivery route").
	with(withheld, `sessionFile skillsSnapshot systemPromptReport sessionDiffBaseline restartRecoveryDeliveryRunId
		pendingFinalDelivery pendingFinalDeliveryCreatedAt pendingFinalDeliveryText pendingFinalDeliveryLastAttemptAt
		pendingFinalDeliveryAttemptCount pendingFinalDeliveryLastError pendingFinalDeliveryContext pendingFinalDeliveryIntentId
		pendingDeliveryNotice pendingTranscriptRepair pendingSkillSuggestion skillCaptureSignalHashes skillLibrarySelections
		restartRecoveryRuns restartRecoveryDeliveryContext restartRecoveryForceSafeTools subagentRecovery cronRunContinuation
		lastHeartbeatText lastHeartbeatSentAt heartbeatIsolatedBaseSessionKey heartbeatTaskState ambientTranscriptWatermarks
		pluginExtensionSlotKeys pluginNextTurnInjections pluginOwnerId pluginDebugEntries completionOwnerSessionKey swarmCollector swarmOutputSchema
		inheritedToolDeny inheritedToolAllow inheritedToolPolicyVersion execHost execSecurity execAsk sandbox
		authProfileOverride authProfileOverrideSource authProfileOverrideCompactionCount quotaSuspension usageFamilyKey usageFamilySessionIds
		modelFallback modelOverrideRouteResolution fallbackNotice compactionCheckpoints cliSessionIds cliSessionBindings claudeCliSessionId
		memoryFlush memoryFlushAt memoryFlushCompactionCount memoryFlushContextHash memoryFlushFailureCount memoryFlushLastFailedAt
		memoryFlushLastFailureError lastTtsReadLatestHash lastTtsReadLatestAt groupId acp acpSessionBinding`)

// sessionPage is a list of sessions, once a [listing] has cut it.
var sessionPage = members("ts count totalCount limitApplied offset nextOffset hasMore").
	with(listOf(sessionRow), "sessions").
	with(modelSettings, "defaults").
	with(fixed(`""`), "path").
	with(withheld, "owners creators people peopleIncomplete peopleSessionCount involvingProfileId")

// aboutSession starts the shape of an answer or an event about one session.
var aboutSession = members("ok sessionId").with(itsSession, "key sessionKey").with(itsAgent, "agentId")

var (
	// changedSession answers the calls that create, patch and reset.
	changedSession = aboutSession.and("runStarted runId messageSeq status").
			with(sessionEntry, "entry").
			with(modelSettings, "resolved").
			with(errorShape, "runError").
			with(withheld, "path worktree")

	// In these two answers, "archived" has the files that the transcript was moved to.
	deletedSession   = aboutSession.and("deleted").with(fixed("[]"), "archived").with(withheld, "worktreePreserved")
	compactedSession = aboutSession.and("compacted kept").with(diagnosis, "reason").with(hostFile, "archived").
				with(members("summary firstKeptEntryId tokensBefore tokensAfter sessionId kind").with(withheld, "details sessionFile"), "result")

	sessionLink     = aboutSession.and("displayName boardFace boardPresentation")
	resolvedSession = sessionLink.with(listOf(sessionLink), "candidates")

	describedSession = members("").with(sessionRow, "session")
	sessionPreviews  = members("ts").with(listOf(aboutSession.and("status").with(listOf(members("role text")), "items")), "previews")
	sessionMessages  = members("").with(chatMessages, "messages")
	sessionBranches  = members("").with(listOf(members("leafEntryId headline messageCount updatedAt active")), "branches")
	subscribed       = aboutSession.and("subscribed").with(sessionPage, "list").with(withheld, "approvalReplay")

	planSteps    = listOf(members("step status"))
	progressCard = members("").with(aboutSession.and("revision updatedAt markdown").with(planSteps, "steps"), "card")
)

var (
	// sessionNews is an event with a session's row both spread out and nested.
	sessionNews = sessionRow.
			and("reason phase ts runId clientRunId messageId messageSeq senderIsOwner compacted catalogChanged").
			with(sessionRow, "session").
			with(listOf(sessionRow), "ancestorSessions")

	messageEvent   = sessionNews.with(chatMessage, "message").with(activityList, "activity")
	operationEvent = aboutSession.and("operationId operation phase ts completed").with(diagnosis, "reason")
)
