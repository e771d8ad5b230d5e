package methodmap

import "scopegate/frames"

// The shapes of transcripts, runs and their events.

var usageShape = members("input output cacheRead cacheWrite reasoningTokens total totalTokens inputTokens outputTokens").
	with(members("input output cacheRead cacheWrite total"), "cost").
	with(members("state promptTokens totalTokens"), "contextUsage")

var (
	// runEnding is how a run went, in an answer or in its last event.
	runEnding = members("status startedAt endedAt aborted stopReason yielded livenessState replayInvalid timeoutPhase providerStarted pendingError").
			with(diagnosis, "error").
			with(members("disposition text code"), "terminalReply").
			with(receiptShape, "terminalReceipt").
			with(withheld, "terminalDelivery errorObservation sourceReplyDelivered")

	receiptShape = members("runId sessionId turnId successfulToolNames rerouted terminalDisposition sourceReplyDelivered").
			with(members("provider model responseModel"), "requested effective")

	// activityShape is one step of a run, such as a tool call.
	activityShape = runEnding.and(`itemId phase kind title name meta commandBearing toolCallId summary progressText
		suppressChannelProgress hideFromChannelProgress approvalId approvalSlug`)
	activityList = listOf(members("messageId").with(listOf(activityShape), "items"))
)

// streamData is the data of an agent event, on any stream.
var streamData = activityShape.
	// assistant, thinking, usage
	and("text delta replace replaceable completedText assistantMessageIndex isReasoningSnapshot progressTokens outputTokens").
	with(content, "mediaUrl mediaUrls").
	// tool, command_output, patch
	and("parentToolCallId isError output exitCode durationMs approvalReviewOutcome").
	with(content, "args result partialResult added modified deleted").
	with(diagnosis, "toolErrorSummary").
	with(hostDirectory, "cwd").
	// plan, approval, compaction, run_status, error
	and("source explanation command host backend completed willRetry outcome threadId turnId").
	and("attempt maxAttempts retryAttempt maxRetries delayMs expected received").
	with(content, "steps messages").
	with(diagnosis, "reason message").
	// lifecycle
	and(`provider model selectedProvider selectedModel activeProvider activeModel previousActiveModel executionSettled fallbackExhaustedFailure
		fallbackStepType fallbackStepFromModel fallbackStepToModel fallbackStepFromFailureReason fallbackStepChainPosition fallbackStepFinalOutcome`).
	with(diagnosis, "reasonSummary attemptSummaries fallbackStepFromFailureDetail").
	with(listOf(attemptShape), "attempts").
	with(withheld, "review")

var attemptShape = members("provider model result stage reason status code elapsedMs").with(diagnosis, "error")

var (
	agentEvent = sessionNews.and("seq stream isHeartbeat lane").with(streamData, "data")

	chatEventShape = aboutSession.and("runId seq state phase deltaText replace stopReason yielded errorKind").
			with(chatMessage, "message").
			with(aSession, "spawnedBy").
			with(usageShape, "usage").
			with(members("attempt maxAttempts reason"), "retry").
			with(diagnosis, "errorMessage").
			with(members("provider model failoverReason providerRuntimeFailureKind providerErrorType httpStatus").
				with(diagnosis, "providerErrorMessagePreview"), "errorDetail")

	sideResultEvent = aboutSession.and("kind runId seq ts question text isError")
	timingEvent     = aboutSession.and(`runId phase provider model agentRunId ackToPhaseMs receivedToPhaseMs dispatchStartedToPhaseMs
		postDispatchMs`)
)

// transcript answers chat.history and chat.startup.
var transcript = aboutSession.
	with(chatMessages, "messages").
	and("kind deltaCursor offset nextOffset hasMore totalMessages completeSnapshot windowReset thinkingLevel fastMode verboseLevel").
	with(toolOverridesShape, "toolOverrides").
	with(sessionRow, "sessionInfo").
	with(modelSettings, "defaults").
	with(activityList, "activity").
	with(members("total nextBefore").with(listOf(members("id runId acceptedAt state").with(content, "message")), "items"), "pendingInputs").
	with(listOf(members("runId state consumedByEventId")), "inputReceipts inputConsumptions").
	with(members("runId text startedAt sessionAbortable").
		with(listOf(agentEvent), "events").
		with(members("explanation").with(planSteps, "steps"), "plan"), "inFlightRun").
	with(resolvedSession, "resolution").
	with(chatMetadata, "metadata").
	with(agentList, "agentsList").
	then(shapeDelta)

// shapeDelta covers the answer to a cursor. Its messages are no content but whole
// session.message events, each with a copy of its session's row.
func shapeDelta(c *Caller, answer frames.Value) frames.Value {
	kind := answer.Get("kind")
	if kind.IsNull() {
		return answer
	}
	switch messages := answer.Get("messages"); {
	case messages == nil:
		return answer
	case kind.Is("delta"):
		return answer.With("messages", c.shaped("chat.history", deltaMessages, messages))
	default: // nothing says what they are
		return answer.Without("messages")
	}
}

var deltaMessages = listOf(messageEvent)

// httpTranscript is the body of the history route, and each event of its stream.
var httpTranscript = aboutSession.and("hasMore nextCursor messageId messageSeq windowReset").
	with(chatMessages, "items messages").
	with(chatMessage, "message").
	with(activityList, "activity").
	with(members("type retryable").with(diagnosis, "message"), "error")

var (
	oneMessage = members("ok unavailableReason").with(chatMessage, "message")
	aborted    = members("ok aborted runIds abortedRunId status")

	// runAnswer answers the calls that start a run, or wait for one.
	runAnswer = runEnding.with(itsSession, "sessionKey").with(itsAgent, "agentId").
			and("ok runId acceptedAt messageSeq interruptedActiveRun").
			with(diagnosis, "summary").
			with(members("receivedToAckMs loadSessionMs prepareAttachmentsMs"), "serverTiming").
			with(members("harness provider model"), "runtime").
			with(runResult, "result")

	runResult = members("sourceReplyDeliveryState didSendViaMessagingTool deliverySucceeded").
			with(content, "payloads").
			with(runMeta, "meta").
			with(withheld, `deliveryStatus messagingToolSentTexts messagingToolSentMediaUrls messagingToolSentTargets acceptedSessionSpawns
			successfulCronAdds`)

	runMeta = runEnding.and("durationMs finalPromptText finalAssistantVisibleText finalAssistantRawText").
		with(members("kind").with(diagnosis, "message"), "error").
		with(agentMeta, "agentMeta").
		with(members("winnerProvider winnerModel fallbackUsed runner").with(listOf(attemptShape), "attempts"), "executionTrace").
		with(members("thinking reasoning verbose trace blockStreaming fallbackEligible").with(withheld, "authMode"), "requestShaping").
		with(members("stopReason finishReason refusal"), "completion").
		with(members("calls tools failures totalToolTimeMs"), "toolSummary").
		with(members("sessionCompactions lastTurnCompactions preflightCompactionApplied postCompactionContextInjected"), "contextManagement").
		with(withheld, "systemPromptReport promptSegments")

	agentMeta = members(`sessionId provider model contextTokens contextTokensSource promptTokens agentHarnessId codeModeEngaged
		assistantTurns costUsd compactionCount compactionTokensAfter`).
		with(usageShape, "usage lastCallUsage").
		with(budgetShape, "contextBudgetStatus").
		with(receiptShape, "terminalReceipt").
		with(listOf(attemptShape), "fallbackAttempts").
		with(withheld, "sessionFile credentialSource cliSessionBinding")
)
