package standin

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/gateway"
)

// useTool returns the text of the result of a tool that the model calls.
func (g *Gateway) useTool(agent string, offered []string, act gateway.Act) string {
	if !slices.Contains(offered, act.Tool) {
		return "Tool " + act.Tool + " not found"
	}
	var args params
	_ = decode(encode(act.Args), &args)
	var result string
	var err error
	switch act.Tool {
	case "read":
		result, err = g.readTool(agent, args.text("path"))
	case "exec":
		result, err = g.execTool(agent, args.text("command"))
	case "sessions_history":
		result, err = g.historyTool(agent, args.text("sessionKey"))
	default:
		err = errors.New("the stand-in does not imitate this tool")
	}
	if err != nil {
		return indented(object{"status": "error", "tool": act.Tool, "error": err.Error()})
	}
	return result
}

func indented(value object) string {
	text, _ := json.Marshal(value, likeJavaScript, jsontext.WithIndent("  ")) // as in encode, it is JSON
	return string(text)
}

//nolint:staticcheck,revive // the errors are worded as the gateway words them
func (g *Gateway) readTool(agent, path string) (string, error) {
	workspace, c := g.Workspace(agent), g.config.Load()
	file := g.disk.absolute(workspace, path)
	confined := c.Agents.Entries[agent].Tools.FS.WorkspaceOnly
	if confined == nil {
		confined = c.Tools.FS.WorkspaceOnly
	}
	if confined != nil && *confined && !strings.HasPrefix(file, workspace+string(filepath.Separator)) {
		return "", fmt.Errorf("Path escapes sandbox root (%s): %s", workspace, path)
	}
	content, err := g.disk.read(file)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("File not found: %s.", file)
	}
	return content, err
}

// execTool runs nothing: it knows what `cat PATH` would print.
func (g *Gateway) execTool(agent, command string) (string, error) {
	words := strings.Fields(command)
	if len(words) != 2 || words[0] != "cat" {
		return "", errors.New("the stand-in imitates no command but `cat PATH`")
	}
	content, err := g.disk.read(g.disk.absolute(g.Workspace(agent), words[1]))
	if errors.Is(err, fs.ErrNotExist) {
		return "cat: " + words[1] + ": No such file or directory\n\n(Command exited with code 1)", nil
	}
	return strings.TrimSpace(content), err
}

// historyTool reads the session of any agent, as the real one does by default.
func (g *Gateway) historyTool(agent, key string) (string, error) {
	if strings.HasPrefix(key, "agent:") {
		agent = ""
	}
	t, refused := g.resolve(key, agent)
	if refused != nil {
		return "", errors.New(refused.Message)
	}
	return indented(object{"sessionKey": t.key, "messages": g.sessions[t].messages(0)}), nil
}
