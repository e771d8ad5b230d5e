package completion

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"scopegate/frames"
)

// The speakers, as the gateway's own endpoints label them.
const user, assistant, tool = "User", "Assistant", "Tool"

// mostEarlierImages bounds the pictures of earlier turns that the agent is shown again.
const mostEarlierImages = 8

// A turn is one message of a conversation.
type turn struct {
	speaker, text string
	images        []frames.Value
	// unread says why a part of it cannot be shown to the agent, if one cannot.
	unread error
}

// A conversation gathers the messages of a request.
type conversation struct {
	request *Request
	turns   []turn
}

func (c *conversation) addMessage(message frames.Value) error {
	t, err := readContent(message.Get("content"))
	if err != nil {
		return err
	}
	switch message.Get("role").Text() {
	case "system", "developer":
		c.request.instruct(t.text)
		return t.unread
	case "user":
		t.speaker = user
	case "tool", "function":
		t.speaker = tool
	case "assistant":
		lines := []string{t.text, message.Get("refusal").Text(), describeCall(message.Get("function_call"))}
		for call := range message.Get("tool_calls").Elements() {
			lines = append(lines, describeCall(call.Get("function")), describeCall(call.Get("custom")))
		}
		t.speaker, t.text = assistant, joinSome(lines, "\n")
	default:
		return frames.Invalid("a message's role must be system, developer, user, assistant or tool")
	}
	c.turns = append(c.turns, t)
	return nil
}

// addItem adds one item of a response's input.
func (c *conversation) addItem(item frames.Value) error {
	switch kind := item.Get("type").Text(); {
	case kind == "message" || kind == "" && item.Get("role") != nil:
		return c.addMessage(item)
	case kind == "function_call" || kind == "custom_tool_call":
		c.turns = append(c.turns, turn{speaker: assistant, text: describeCall(item)})
	case kind == "function_call_output" || kind == "custom_tool_call_output":
		return c.addMessage(frames.Object().WithText("role", "tool").With("content", item.Get("output")))
	default: // reasoning, and what else a client keeps of another model's responses
		c.request.Ignore("input." + cmp.Or(kind, "item_reference"))
	}
	return nil
}

func describeCall(call frames.Value) string {
	if !call.IsObject() {
		return ""
	}
	return fmt.Sprintf("(called %s with %s)", call.Get("name").Text(), cmp.Or(call.Get("arguments").Text(), call.Get("input").Text(), "nothing"))
}

func joinSome(texts []string, separator string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return text == "" }), separator)
}

func readContent(content frames.Value) (t turn, err error) {
	if content.IsString() || content.IsNull() {
		return turn{text: content.Text()}, nil
	}
	if !content.IsArray() {
		return t, frames.Invalid("a message's content must be a string or a list of parts")
	}
	var texts []string
	for part := range content.Elements() {
		text, err := t.readPart(part)
		if err != nil {
			text, t.unread = "(an attachment that you cannot see)", err
		}
		texts = append(texts, text)
	}
	t.text = joinSome(texts, "\n")
	return t, nil
}

var (
	errImage = unmet("image_url", "no URL is fetched for you; send images as base64 data: URLs")
	errFile  = unmet("file", "only text files and images can be attached, as base64 data: URLs; send a document's text instead")
)

// readPart returns the text of a part, or keeps its image.
func (t *turn) readPart(part frames.Value) (string, error) {
	switch kind := part.Get("type").Text(); kind {
	case "text", "input_text", "output_text", "refusal":
		return cmp.Or(part.Get("text").Text(), part.Get("refusal").Text()), nil
	case "image_url", "input_image":
		return "", t.addImage(inlineData(part, cmp.Or(part.Get("image_url", "url").Text(), part.Get("image_url").Text())))
	case "file":
		return t.readFile(part.Get("file"))
	case "input_file":
		return t.readFile(part)
	case "thinking", "redacted_thinking", "reasoning": // another model's notes to itself
		return "", nil
	default:
		if part.IsString() { // LangChain allows a bare string among the parts
			return part.Text(), nil
		}
		return "", unmet("content", fmt.Sprintf("a part of type %.32q is not text, an image or a text file; leave it out", kind))
	}
}

var dataURL = regexp.MustCompile(`^(?i)data:([\w.+/-]*)(?:;[^;,]*)*?;base64,`)

// inlineData returns the content that a part brings along: in a data: URL, or in
// a source, which is the gateway's own spelling.
func inlineData(part frames.Value, url string) (mediaType, encoded string) {
	if head := dataURL.FindStringSubmatch(url); head != nil {
		return strings.ToLower(head[1]), url[len(head[0]):]
	}
	return strings.ToLower(part.Get("source", "media_type").Text()), part.Get("source", "data").Text()
}

func (t *turn) addImage(mediaType, encoded string) error {
	if !strings.HasPrefix(mediaType, "image/") || encoded == "" {
		return errImage
	}
	t.images = append(t.images, frames.Object().WithText("type", "image").WithText("mimeType", mediaType).WithText("content", encoded))
	return nil
}

func (t *turn) readFile(file frames.Value) (string, error) {
	mediaType, encoded := inlineData(file, file.Get("file_data").Text())
	if t.addImage(mediaType, encoded) == nil {
		return "", nil
	}
	data, err := base64.StdEncoding.DecodeString(cmp.Or(encoded, file.Get("file_data").Text()))
	text := string(data)
	if err != nil || text == "" || !utf8.ValidString(text) || strings.Contains(text, "\x00") || strings.HasPrefix(text, "%PDF-") {
		return "", errFile
	}
	return fmt.Sprintf("Attached file %q:\n%s", cmp.Or(file.Get("filename").Text(), file.Get("source", "filename").Text()), text), nil
}

// layOut makes one message of the turns, as the gateway's own endpoints do: the
// earlier ones as context, under the markers that its agents know.
func (c *conversation) layOut(field string) error {
	r := c.request
	if err := c.gatherImages(field); err != nil {
		return err
	}
	turns := slices.DeleteFunc(c.turns, func(t turn) bool { return t.speaker != tool && t.images == nil && strings.TrimSpace(t.text) == "" })
	switch {
	case len(turns) == 0 && len(r.instructions) == 0:
		return frames.Invalid("%s must hold a user message with some text or an image", field)
	case len(turns) == 0: // as some clients ask for a title
		turns = []turn{{speaker: user, text: "Follow the instructions that you were given for this turn."}}
	case turns[len(turns)-1].speaker == assistant:
		turns = append(turns, turn{speaker: user, text: "Go on from where your last message ends, without repeating it."})
	}
	lines := make([]string, len(turns))
	for i, t := range turns {
		if t.images != nil && strings.TrimSpace(t.text) == "" {
			t.text = "(an image, with no text)"
		}
		lines[i] = t.speaker + ": " + t.text
	}
	last := len(lines) - 1
	if r.Message = strings.TrimPrefix(lines[last], user+": "); last > 0 {
		r.Message = "[Chat messages since your last reply - for context]\n" + strings.Join(lines[:last], "\n") +
			"\n\n[Current message - respond to this]\n" + lines[last]
	}
	return nil
}

// gatherImages collects the pictures to show. An attachment that cannot be shown is
// an error only if it comes after the assistant's last message. A client sends its
// whole history each time, so an earlier one would fail every later request.
func (c *conversation) gatherImages(field string) error {
	r := c.request
	var earlier []frames.Value
	var unread error
	for _, t := range c.turns {
		r.images, unread = append(r.images, t.images...), cmp.Or(unread, t.unread)
		if t.speaker != assistant {
			continue
		}
		if unread != nil {
			r.Ignore(field + ".attachments")
		}
		earlier, r.images, unread = append(earlier, r.images...), nil, nil
	}
	if r.Session != "" || r.Previous != "" { // the session has seen the earlier pictures
		return unread
	}
	if len(earlier) > mostEarlierImages {
		r.Ignore(field + ".attachments")
		earlier = earlier[len(earlier)-mostEarlierImages:]
	}
	r.images = append(earlier, r.images...)
	return unread
}
