package methodmap

// The shapes of an agent, what it has, and its jobs.

var (
	agentRow = members("name kind status createdVia createdAt utilityModel workspaceGit thinkingOptions thinkingDefault defaultPermissionMode").
			with(itsAgent, "id").
			with(members("name theme emoji avatarUrl").with(avatar, "avatar"), "identity").
			with(members("primary fallbacks"), "model").
			with(runtimeShape, "agentRuntime").
			with(choiceList, "thinkingLevels").
			with(hostDirectory, "workspace").
			with(withheld, "creatorAgentId admissionRefusal").
			when(naming("id"))

	agentList = members("defaultId mainKey scope ownership selectionRequired").with(listOf(agentRow), "agents").then(withOwnDefaults)

	agentIdentity = members("name nameSource emoji avatarStatus avatarReason").with(itsAgent, "agentId").with(avatar, "avatar avatarSource")

	agentFile  = members("name missing expectedAbsent size updatedAtMs hash").with(content, "content").with(hostFile, "path")
	agentFiles = members("ok").with(itsAgent, "agentId").with(hostDirectory, "workspace").with(agentFile, "file").with(listOf(agentFile), "files")
)

var (
	modelAbilities = modelSettings.and(`available manualSelectionAllowed unavailableReason unavailableUntil local reasoning input
		effectiveFastMode supportsFastMode supportsTools`)
	modelRow = modelAbilities.and("id name provider alias tags api apiKeySupported").
			with(listOf(modelAbilities), "runtimeChoices").
			with(withheld, "compat params baseUrl mediaInput") // from the owner's config

	modelList = members("refreshFailed pendingProviders").
			with(listOf(modelRow.when(mayPick)), "models").
			with(listOf(members("id provider name pluginId")), "decisionModels").
			with(members("automaticUtilityModel"), "defaultModels").
			with(listOf(members("provider status").with(withheld, "profileId")), "providerOutcomes").
			with(withheld, "accountSelection")

	commandRows = listOf(members("name nativeName textAliases description category source scope acceptsArgs skillDisplayName skillModelVisible").
			with(listOf(members("name description type required dynamic").with(listOf(members("value label")), "choices")), "args").
			with(members("when").with(members("kind"), "action"), "clientPresentation")).
			then(usableCommands)

	commandList  = members("").with(commandRows, "commands")
	chatMetadata = modelList.and("swarmEnabled runtimeSelectionLocked").with(commandRows, "commands")
)

var (
	// skillRow leaves out what the gateway's config says of a skill.
	skillRow = members(`name description source bundled skillKey emoji homepage always disabled blockedByAllowlist blockedByAgentFilter
		eligible platformIncompatible modelVisible userInvocable commandVisible`).
		with(members("bins anyBins env config os"), "requirements missing").
		with(fixed("[]"), "configChecks install").
		with(withheld, "filePath baseDir primaryEnv clawhub skillCard").
		when(agentMayUse)

	skillList = members("").with(itsAgent, "agentId").
			with(listOf(skillRow), "skills").
			with(hostDirectory, "workspaceDir").
			with(fixed(`""`), "managedSkillsDir").
			with(withheld, "agentSkillFilter")

	toolRow        = members("id label description rawDescription source pluginId channelId mcpServer mcpToolName deniedBySession risk tags")
	effectiveTools = members("profile").with(itsAgent, "agentId").
			with(listOf(members("id label source").with(listOf(toolRow), "tools")), "groups").
			with(listOf(members("id severity servers").with(diagnosis, "message")), "notices").
			then(onlyAcceptedTools)
)

// deliveryFacts tell how the owner's messages about a job fared, and to whom they went.
const deliveryFacts = `lastDelivered lastDeliveryStatus lastDeliveryError deliverySuppressionReason lastFailureNotificationDelivered
	lastFailureNotificationDeliveryStatus lastFailureNotificationDeliveryError`

// jobRow withholds the commands, webhooks and people's addresses that an owner's job may hold.
var jobRow = members(`id agentId effectiveAgentId sessionKey name displayName description enabled deleteAfterRun createdAtMs updatedAtMs
	sessionTarget wakeMode configRevision nextRunAtMs lastRunAtMs lastRunStatus`).
	with(members("kind at everyMs anchorMs expr tz staggerMs").with(withheld, "command cwd mode match batchMs maxBatchBytes"), "schedule").
	with(members("kind message text model thinking timeoutSeconds lightContext toolsAllow").
		with(withheld, `toolsAllowIsDefault fallbacks allowUnsafeExternalContent argv cwd env input noOutputTimeoutSeconds outputMaxBytes
			script toolBudget`), "payload").
	with(members("mode").with(withheld, "channel to threadId accountId bestEffort failureDestination completionDestination"), "delivery").
	with(members("nextRunAtMs runningAtMs lastRunAtMs lastRunStatus lastStatus lastDurationMs consecutiveErrors").
		with(withheld, deliveryFacts).
		with(withheld, `scheduleActivatedAtMs queuedAtMs lastError lastErrorReason lastDiagnostics lastDiagnosticSummary autoDisabled consecutiveSkipped
			lastFailureAlertAtMs lastTriggerEvalAtMs triggerEvalCount lastTriggerFireAtMs triggerState streamStatus streamError
			streamConsecutiveFailures streamRestartExhausted streamSourceIdentity streamDroppedBatches streamCoalescedBatches
			streamLastStartedAtMs streamLastExitAtMs`), "state").
	with(withheld, deliveryFacts).
	with(withheld, "declarationKey owner scheduledToolPolicy pacing trigger failureAlert lastRunError deliveryPreview").
	when((*Caller).seesJob)

var (
	jobRun = aboutSession.and(`ts jobId jobName action status completionStatus summary runId runAtMs durationMs nextRunAtMs model provider
		delivered deliveryStatus`).
		with(diagnosis, "error").
		with(members("input_tokens output_tokens total_tokens cache_read_tokens cache_write_tokens"), "usage").
		with(withheld, "errorReason diagnostics delivery deliveryError deliverySuppressionReason failureNotificationDelivery triggerFired")

	jobEvent = jobRun.with(jobRow, "job")

	cronPageShape = members("total offset limit hasMore nextOffset snapshotRevision")
	jobList       = cronPageShape.with(listOf(jobRow), "jobs").with(fixed("{}"), "deliveryPreviews")
	jobRunList    = cronPageShape.with(listOf(jobRun), "entries")
	jobOutcome    = members("ok removed ran enqueued runId reason processInstanceId")
)
