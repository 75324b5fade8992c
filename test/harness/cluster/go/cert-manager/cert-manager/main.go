// This runs cert-manager's webhook, CA injector and controllers in one process. cert-manager's own commands are
// modules that have no published version, so they cannot be pinned. Only the CA and SelfSigned issuers are included.
//
// Usage: KUBECONFIG=FILE cert-manager -port PORT -tls-cert-file FILE -tls-key-file FILE
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"time"

	"github.com/cert-manager/cert-manager/internal/apis/config/shared"
	webhookconfig "github.com/cert-manager/cert-manager/internal/apis/config/webhook"
	"github.com/cert-manager/cert-manager/internal/webhook"
	certmanager "github.com/cert-manager/cert-manager/pkg/apis/certmanager/v1"
	"github.com/cert-manager/cert-manager/pkg/controller"
	"github.com/cert-manager/cert-manager/pkg/controller/cainjector"
	"github.com/cert-manager/cert-manager/pkg/logs"
	"github.com/cert-manager/cert-manager/pkg/util"
	"golang.org/x/sync/errgroup"
	"k8s.io/client-go/kubernetes/scheme"
	runtime "sigs.k8s.io/controller-runtime"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	// Importing a controller or an issuer registers it.
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/approver"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/ca"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/selfsigned"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/issuing"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/keymanager"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/readiness"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/requestmanager"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/trigger"
	_ "github.com/cert-manager/cert-manager/pkg/controller/clusterissuers"
	_ "github.com/cert-manager/cert-manager/pkg/controller/issuers"
	_ "github.com/cert-manager/cert-manager/pkg/issuer/ca"
	_ "github.com/cert-manager/cert-manager/pkg/issuer/selfsigned"
)

var (
	port     = flag.Int("port", 0, "where the webhook listens")
	certFile = flag.String("tls-cert-file", "", "the webhook's certificate")
	keyFile  = flag.String("tls-key-file", "", "its key")
)

func serveWebhook(ctx context.Context) error {
	files := shared.FilesystemServingConfig{CertFile: *certFile, KeyFile: *keyFile}
	server, err := webhook.NewCertManagerWebhookServer(logs.Log, webhookconfig.WebhookConfiguration{
		KubeConfig:           os.Getenv("KUBECONFIG"),
		SecurePort:           int32(*port),
		MetricsListenAddress: "0",
		TLSConfig:            shared.TLSConfig{Filesystem: files},
	})
	if err != nil {
		return err
	}
	return server.Run(ctx)
}

func injectCAs(ctx context.Context) error {
	config := util.RestConfigWithUserAgent(runtime.GetConfigOrDie(), "cainjector")
	manager, err := runtime.NewManager(config, runtime.Options{Metrics: metrics.Options{BindAddress: "0"}})
	if err != nil {
		return err
	}
	options := cainjector.SetupOptions{
		EnableCertificatesDataSource: true,
		EnabledReconcilersFor:        map[string]bool{cainjector.MutatingWebhookConfigurationName: true},
	}
	if err := cainjector.RegisterAllInjectors(ctx, manager, options); err != nil {
		return err
	}
	return manager.Start(ctx)
}

func runControllers(ctx context.Context) error {
	options := controller.ContextOptions{Kubeconfig: os.Getenv("KUBECONFIG"), KubernetesAPIQPS: 50, KubernetesAPIBurst: 100}
	options.ClusterResourceNamespace = "cert-manager"
	options.CertificateRequestMinimumBackoffDuration = time.Hour
	options.CertificateRequestMaximumBackoffDuration = 32 * time.Hour
	factory, err := controller.NewContextFactory(ctx, options)
	if err != nil {
		return err
	}
	var controllers errgroup.Group
	for _, newController := range controller.Known() {
		one, err := newController(factory)
		if err != nil {
			return err
		}
		controllers.Go(func() error { return one.Run(2, ctx) })
	}
	informers, err := factory.Build()
	if err != nil {
		return err
	}
	informers.KubeSharedInformerFactory.Start(ctx.Done())
	informers.SharedInformerFactory.Start(ctx.Done())
	return controllers.Wait()
}

func main() {
	flag.Parse()
	runtime.SetLogger(logs.Log)
	if err := certmanager.AddToScheme(scheme.Scheme); err != nil {
		log.Fatal(err)
	}
	parts, ctx := errgroup.WithContext(logs.NewContext(context.Background(), logs.Log))
	for _, part := range []func(context.Context) error{serveWebhook, injectCAs, runControllers} {
		parts.Go(func() error { return part(ctx) })
	}
	log.Fatal(parts.Wait())
}
