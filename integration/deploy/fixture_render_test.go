package deploy

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"

	"scopegate/config"
	"scopegate/integration/gateway"
)

// A cluster holds what a kustomization renders to, and what a test adds.
type cluster struct {
	objects []runtime.Object
	pod     *core.PodTemplateSpec
	sidecar *core.Container
	gateway *core.Container
}

// eachExample runs a test on every overlay under deploy/examples.
func eachExample(t *testing.T, test func(*testing.T, *cluster)) {
	examples, err := os.ReadDir(filepath.Join(deployDir, "examples"))
	must(t, err)
	for _, example := range examples {
		t.Run(example.Name(), func(t *testing.T) {
			test(t, render(t, filepath.Join(deployDir, "examples", example.Name())))
		})
	}
}

// render builds a kustomization. An unknown or repeated field fails the test.
func render(t *testing.T, dir string) *cluster {
	t.Helper()
	resources, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	must(t, err)
	scheme := runtime.NewScheme()
	types := runtime.NewSchemeBuilder(core.AddToScheme, apps.AddToScheme, networking.AddToScheme)
	must(t, types.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()

	c := &cluster{}
	for _, resource := range resources.Resources() {
		text, err := resource.AsYAML()
		must(t, err)
		object, _, err := decoder.Decode(text, nil, nil)
		if err != nil {
			t.Fatalf("%s: %v", resource.CurId(), err)
		}
		c.objects = append(c.objects, object)
	}
	c.pod = &only[*apps.Deployment](t, c).Spec.Template
	if len(c.pod.Spec.InitContainers) != 1 || len(c.pod.Spec.Containers) != 1 {
		t.Fatalf("want one sidecar and one gateway, got %+v", c.pod.Spec)
	}
	c.sidecar, c.gateway = &c.pod.Spec.InitContainers[0], &c.pod.Spec.Containers[0]
	return c
}

func all[T runtime.Object](c *cluster) []T {
	var found []T
	for _, object := range c.objects {
		if object, ok := object.(T); ok {
			found = append(found, object)
		}
	}
	return found
}

// signOn is the name of everything that belongs to the proxy in examples/sso.
const signOn = "oauth2-proxy"

// only returns the one object of a kind that scopegate and its gateway have.
func only[T namedObject](t *testing.T, c *cluster) T {
	t.Helper()
	found := slices.DeleteFunc(all[T](c), func(object T) bool { return object.GetName() == signOn })
	if len(found) != 1 {
		t.Fatalf("got %d of %T, want one", len(found), *new(T))
	}
	return found[0]
}

type namedObject interface {
	runtime.Object
	GetName() string
}

func named[T namedObject](t *testing.T, c *cluster, name string) T {
	t.Helper()
	found := all[T](c)
	i := slices.IndexFunc(found, func(object T) bool { return object.GetName() == name })
	if i < 0 {
		t.Fatalf("there is no %T named %s", *new(T), name)
	}
	return found[i]
}

// env returns a container's variables as the kubelet would set them. One that
// comes from a Secret is the gateway's token, which the operator supplies.
func (c *cluster) env(t *testing.T, container *core.Container) map[string]string {
	t.Helper()
	env := map[string]string{}
	for _, source := range container.EnvFrom {
		if source.ConfigMapRef != nil {
			maps.Copy(env, named[*core.ConfigMap](t, c, source.ConfigMapRef.Name).Data)
		}
	}
	for _, v := range container.Env {
		switch from := v.ValueFrom; {
		case from == nil:
			env[v.Name] = v.Value
		case from.SecretKeyRef != nil:
			env[v.Name] = gateway.Token
		default:
			value, found := named[*core.ConfigMap](t, c, from.ConfigMapKeyRef.Name).Data[from.ConfigMapKeyRef.Key]
			if !found {
				t.Fatalf("%s: the ConfigMap lacks %s", container.Name, from.ConfigMapKeyRef.Key)
			}
			env[v.Name] = value
		}
	}
	return env
}

// settings returns the sidecar's variables as scopegate reads them.
func (c *cluster) settings(t *testing.T) *config.Config {
	t.Helper()
	cfg, err := config.LoadClient(c.env(t, c.sidecar))
	must(t, err)
	return cfg
}

// tokens returns the entries of the token file as scopegate reads them.
func (c *cluster) tokens(t *testing.T) []config.Token {
	t.Helper()
	cfg := c.settings(t)
	cfg.TokensFile, cfg.InlineTokens = "", config.Secret(only[*core.Secret](t, c).Data["tokens.yaml"])
	entries, err := cfg.ReadTokens()
	must(t, err)
	return entries
}

func (c *cluster) volume(t *testing.T, name string) core.Volume {
	t.Helper()
	i := slices.IndexFunc(c.pod.Spec.Volumes, func(v core.Volume) bool { return v.Name == name })
	if i < 0 {
		t.Fatalf("the pod has no volume named %s", name)
	}
	return c.pod.Spec.Volumes[i]
}

// container sets scopegate up as the kubelet would, once the operator has made
// the Secret scopegate-tls.
func (c *cluster) container(t *testing.T) *container {
	t.Helper()
	box := newContainer(t, c.env(t, c.sidecar))
	for _, mount := range c.sidecar.VolumeMounts {
		switch v := c.volume(t, mount.Name); {
		case v.Secret == nil:
			named[*core.PersistentVolumeClaim](t, c, v.PersistentVolumeClaim.ClaimName)
			box.mount(t, mount.MountPath, nil)
		case v.Secret.SecretName == "scopegate-tls":
			box.mount(t, mount.MountPath, box.certificate(t))
		default:
			box.mount(t, mount.MountPath, named[*core.Secret](t, c, v.Secret.SecretName).Data)
		}
	}
	return box
}
