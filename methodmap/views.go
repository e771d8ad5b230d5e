package methodmap

import "scopegate/frames"

// jobView is what a confined caller sees of a job. An owner's job may hold
// commands, webhooks and people's addresses.
func (c *Caller) jobView(job frames.Value) frames.Value {
	if !c.seesJob(job) {
		return nil
	}
	return job.Only("id", "agentId", "effectiveAgentId", "sessionKey", "name", "displayName", "description", "enabled", "deleteAfterRun",
		"createdAtMs", "updatedAtMs", "sessionTarget", "wakeMode", "configRevision", "nextRunAtMs", "lastRunAtMs", "lastRunStatus").
		With("schedule", job.Get("schedule").Only("kind", "at", "everyMs", "anchorMs", "expr", "tz", "staggerMs")).
		With("payload", job.Get("payload").Only("kind", "message", "text", "model", "thinking", "timeoutSeconds", "lightContext", "toolsAllow")).
		With("delivery", job.Get("delivery").Only("mode")).
		With("state", job.Get("state").Only("nextRunAtMs", "runningAtMs", "lastRunAtMs", "lastRunStatus", "lastStatus", "lastDurationMs", "consecutiveErrors"))
}

// runView is what a confined caller sees of a run, in a log or an event.
func (c *Caller) runView(run frames.Value) frames.Value {
	return c.scrubbed(run.Only("ts", "jobId", "jobName", "action", "status", "completionStatus", "error", "summary", "runId", "runAtMs",
		"durationMs", "nextRunAtMs", "model", "provider", "usage", "delivered", "deliveryStatus", "sessionId", "sessionKey"))
}

// visibleJob filters an answer that is a job.
func visibleJob(c *Caller, job frames.Value) (frames.Value, error) { return c.jobView(job), nil }

// ofJob delivers a cron event that shows a job which the caller may see.
func ofJob(c *Caller, payload frames.Value) frames.Value {
	job, run := c.jobView(payload.Get("job")), c.runView(payload)
	if job == nil || run == nil || c.ChatOnly {
		return nil
	}
	return run.With("job", job)
}

// visibleSkills keeps the skills that the agent may use, without the host's paths
// or what the gateway's configuration says about them.
func visibleSkills(_ *Caller, payload frames.Value) (frames.Value, error) {
	skills := payload.Get("skills").MapElements(func(skill frames.Value) frames.Value {
		if skill.Get("blockedByAgentFilter").IsTrue() {
			return nil
		}
		return skill.Only("name", "description", "source", "bundled", "skillKey", "emoji", "homepage", "always", "disabled",
			"blockedByAllowlist", "blockedByAgentFilter", "eligible", "platformIncompatible", "modelVisible", "userInvocable",
			"commandVisible", "requirements", "missing").With("configChecks", frames.Array()).With("install", frames.Array())
	})
	if skills == nil {
		return nil, ErrUnfilterable
	}
	return payload.Only("agentId", "workspaceDir").WithText("managedSkillsDir", "").With("skills", skills), nil
}

// visibleTools filters tools.effective. Which unsafe tools keep a grant's turns
// from starting is for the owner to know.
func visibleTools(c *Caller, payload frames.Value) (frames.Value, error) {
	if c.NeedsSafeTools() {
		payload = payload.Only("agentId", "profile").With("groups", payload.Get("groups").MapElements(func(group frames.Value) frames.Value {
			tools := keep(group.Get("tools"), func(tool frames.Value) bool { return Accepts(tool.Get("id").Text(), false, c.AllowTools) })
			if len(tools) <= len("[]") {
				return nil
			}
			return group.With("tools", tools)
		}))
	}
	return scrub(c, payload)
}
